#ifndef MSSDFS_TOOLS_YCSB_INSERT_COUNTER_H_
#define MSSDFS_TOOLS_YCSB_INSERT_COUNTER_H_

#include <atomic>
#include <cstdint>
#include <mutex>
#include <set>

namespace mssdfs::ycsb {

// Numbers new records. Threads finish their inserts in any order, so it also knows how many records
// are there without a gap: only those may be chosen for a read.
class InsertCounter {
 public:
  uint64_t Take() { return next_.fetch_add(1, std::memory_order_relaxed); }

  void Acknowledge(uint64_t record) {
    const std::lock_guard lock(mutex_);
    uint64_t count = acknowledged_.load(std::memory_order_relaxed);
    if (record != count) {
      early_.insert(record);
      return;
    }
    ++count;
    while (early_.erase(count) != 0) ++count;
    acknowledged_.store(count, std::memory_order_release);
  }

  uint64_t acknowledged() const { return acknowledged_.load(std::memory_order_acquire); }

 private:
  std::atomic<uint64_t> next_ = 0;
  std::mutex mutex_;  // Guards early_, and stores to acknowledged_.
  std::set<uint64_t> early_;
  std::atomic<uint64_t> acknowledged_ = 0;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_INSERT_COUNTER_H_
