#ifndef ULIBFS_VOLUME_SAMPLE_H_
#define ULIBFS_VOLUME_SAMPLE_H_

#include <array>
#include <cstdint>
#include <vector>

#include "ulibfs/base/counters.h"
#include "ulibfs/base/process_name.h"

namespace mssdfs {

// A volume's counts and clients at one moment. It is taken with no lock, so its parts may be
// microseconds apart.
struct Sample {
  enum class State : uint32_t {
    kMounted,
    kServed,
    kMounting,  // the first mount has yet to finish recovery
    kUnmounted,
    kAbandoned,  // the label says that it is mounted, but no process of this machine has it
  };

  struct Figures {
    State state;
    uint32_t hidden_clients;  // of a service: other users'
    int64_t since;            // nanoseconds since 1970, or 0 if nothing has been counted yet
    Counts counts;
  };

  // One thread's wait for one holder.
  struct Wait {
    std::array<char, 24> lock;  // its kind, and a zero
    uint32_t inode;             // or 0, if the lock is not known to be one file's
    int64_t nanoseconds;        // so far
    ProcessName waiter;
    ProcessName holder;
    ProcessName holding_client;  // the holder, or the FUSE server through which it has the lock
  };

  Figures figures{};
  std::vector<ProcessName> clients;  // a process is here once for each of its mounts
  std::vector<Wait> waits;
};

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_SAMPLE_H_
