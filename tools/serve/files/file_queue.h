#ifndef MSSDFS_TOOLS_SERVE_FILES_FILE_QUEUE_H_
#define MSSDFS_TOOLS_SERVE_FILES_FILE_QUEUE_H_

#include <atomic>
#include <memory>

#include "ulibfs/volume/futex.h"

namespace mssdfs::service {

// Puts the commands on one file in order, whichever client and device CPU they come from. A command
// keeps its place with a number, so that its CPU can serve other files meanwhile.
class alignas(64) FileQueue {
 public:
  uint32_t Join() { return joined_.fetch_add(1, std::memory_order_relaxed); }
  bool IsTurnOf(uint32_t place) const { return done_.load(std::memory_order_acquire) == place; }
  // Sleeps until the queue moves, or for that long.
  void Await(uint32_t place, int64_t nanoseconds) {
    sleepers_++;
    if (const uint32_t done = done_.load(); done != place) SleepOn(done_, done, nanoseconds);
    sleepers_--;
  }
  void Leave(uint32_t place) {
    // With no fence here, a CPU that is just falling asleep may have to wait for its timeout.
    done_.store(place + 1, std::memory_order_release);
    if (sleepers_.load(std::memory_order_relaxed) != 0) WakeAll(done_);
  }
  // For the command whose turn it is.
  void CountWrite() { writes_++; }
  uint32_t writes() const { return writes_; }

 private:
  friend class FileTable;

  std::atomic<uint32_t> joined_{0};
  std::atomic<uint32_t> done_{0};
  std::atomic<uint32_t> sleepers_{0};
  uint32_t writes_ = 0;
  // Holds the write whose turn it is.
  std::unique_ptr<std::byte[]> journal_;
  uint32_t journal_bytes_ = 0;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_FILE_QUEUE_H_
