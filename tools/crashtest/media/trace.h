#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_TRACE_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_TRACE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "ulibfs/device/sites.h"

namespace mssdfs::crashtest {

class Promise;
using PromisePtr = std::shared_ptr<const Promise>;

struct Event {
  enum Kind : uint8_t {
    kStore,
    kSectorWrite,
    kFlush,
    kFence,
    kDeviceFlush,
    kReturn,
    kRecord,         // a partial-update record, which is in Trace::contents up to `end`
    kRecordApplied,  // the oldest one
  };

  Kind kind;
  Site site{};                 // of a flush or a fence
  uint8_t thread = 0;          // that made the flush or the fence
  bool dropped = false;        // it is to have no effect
  bool transactional = false;  // a store in a device's transaction, or the fence that commits it
  uint8_t mask = 0;            // the words of its line that a store changed; 1 for a sector
  uint32_t word = 0;           // where in the image the line, the sector or the flushed lines start
  uint32_t end = 0;            // of the flushed lines
  uint32_t content = 0;        // where in Trace::contents the line or the sector is
};

// One call, which ends at a kReturn event. Power is not cut where a promise is null.
struct Step {
  std::string what;
  PromisePtr during;
  PromisePtr after;
};

// What the library did to the device, in order.
struct Trace {
  std::vector<Event> events;
  std::vector<uint64_t> contents;
  std::vector<Step> steps;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_TRACE_H_
