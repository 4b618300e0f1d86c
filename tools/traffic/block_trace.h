#ifndef MSSDFS_TOOLS_TRAFFIC_BLOCK_TRACE_H_
#define MSSDFS_TOOLS_TRAFFIC_BLOCK_TRACE_H_

#include <string>

#include "emu/firmware/profile.h"
#include "emu/firmware/usage.h"

namespace mssdfs::traffic {

// The block requests of one workload on one peer, a line each:
//
//   read|discard PAGE PAGES             4 KiB pages
//   metadata|journal|data PAGE PAGES    a write
//   flush, wait                         a device flush; the end of a write with FUA
//   start, end                          what comes before `start` prepares the files
//   # ...                               a remark
struct BlockTrace {
  std::string name;  // for messages
  std::string text;
};

// Gives the requests to a new device, and returns what it did from `start` on. Throws.
firmware::Usage Replay(const BlockTrace& trace, const firmware::Profile& profile);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_TRAFFIC_BLOCK_TRACE_H_
