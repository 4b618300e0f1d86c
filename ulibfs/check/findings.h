#ifndef ULIBFS_CHECK_FINDINGS_H_
#define ULIBFS_CHECK_FINDINGS_H_

#include <fmt/core.h>

#include <cstring>

#include "ulibfs/check/check.h"

namespace mssdfs {

// Collects problems, and writes what mends them. Mending bypasses the journal, which needs sound
// allocators: an interrupted repair is simply run again.
class Findings {
 public:
  explicit Findings(MemoryZone& memory) : memory_(memory) {}

  template <typename... Arguments>
  void Report(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
    if (++count_ <= kMostListed) {
      listed_.push_back(fmt::format(format, std::forward<Arguments>(arguments)...));
    }
  }
  uint64_t count() const { return count_; }

  Problems Take() {
    if (count_ > kMostListed) listed_.push_back(fmt::format("and {} more", count_ - kMostListed));
    return std::move(listed_);
  }

  // Writes `value` unless it is there already.
  template <typename T>
  Status Fix(VirtualAddress address, const T& value) {
    T old;
    TRY(memory_.Read(address, &old, sizeof(T)));
    if (std::memcmp(&old, &value, sizeof(T)) == 0) return {};
    TRY(memory_.Write(address, &value, sizeof(T), Site::kJournalApplyFlush));
    memory_.persistence().Fence(Site::kJournalApplyFence);
    return {};
  }

 private:
  static constexpr uint64_t kMostListed = 1000;

  MemoryZone& memory_;
  Problems listed_;
  uint64_t count_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_FINDINGS_H_
