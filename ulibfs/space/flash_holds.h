#ifndef ULIBFS_SPACE_FLASH_HOLDS_H_
#define ULIBFS_SPACE_FLASH_HOLDS_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <span>

#include "ulibfs/base/result.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/format/groups.h"

namespace mssdfs {

// It passes, once those writers have finished or have been found dead.
inline constexpr Error kFlashHeld{ENOSPC, "other writers hold the free flash"};

// Keeps other searches for free flash out of a stretch of the zone, which may wrap round. Only its
// holder changes it, or whoever reaps that.
class alignas(kLineBytes) FlashHold {
 public:
  // What it costs of the available pages: at least 1, or 0 if it is unused.
  uint32_t pages() const { return static_cast<uint32_t>(holder_and_pages_.load()); }
  // The stretch's two parts. The second is empty unless it wraps round, and the first then has all
  // that the zone may gain meanwhile.
  std::array<Interval, 2> parts() const {
    const uint64_t word = stretch_.load();
    const Interval stretch{word >> 32, word & UINT32_MAX};
    if (word == 0 || !stretch.empty()) return {stretch, {}};
    return {Interval{stretch.begin, UINT32_MAX}, Interval{0, stretch.end}};
  }

  // For a holder that takes its pages over several commits.
  void NoteTaken(uint32_t taken) { holder_and_pages_ -= std::min(taken, pages() - 1); }
  void LetGo() {
    stretch_.store(0, std::memory_order_release);
    holder_and_pages_.store(0, std::memory_order_release);
  }

 private:
  friend class FlashHolds;

  std::atomic<uint64_t> holder_and_pages_;
  std::atomic<uint64_t> stretch_;
};

// Every process's holds. It has no lock, and zeros are ready for use.
class FlashHolds {
 public:
  std::span<const FlashHold> all() const { return std::span(holds_).first(limit_); }

  // Threads in different groups use different entries. A stretch that wraps round ends no later
  // than it begins.
  Result<FlashHold*> Add(uint32_t group, ClientId client, uint32_t pages, Interval stretch) {
    for (uint32_t tried = 0; tried < holds_.size(); tried++) {
      const uint32_t index = (group + tried) % holds_.size();
      for (uint32_t limit = limit_; limit <= index;) limit_.compare_exchange_weak(limit, index + 1);
      FlashHold& hold = holds_[index];
      uint64_t unused = hold.holder_and_pages_.load(std::memory_order_relaxed);
      const uint64_t mine = uint64_t{Raw(client)} << 32 | std::max(pages, 1U);
      if (unused != 0 || !hold.holder_and_pages_.compare_exchange_strong(unused, mine)) continue;
      hold.stretch_ = stretch.begin << 32 | stretch.end;
      return &hold;
    }
    return kFlashHeld;
  }

  void LetGoAll(ClientId dead) {
    for (FlashHold& hold : std::span(holds_).first(limit_)) {
      const uint64_t word = hold.holder_and_pages_;
      if (word != 0 && word >> 32 == Raw(dead)) hold.LetGo();
    }
  }

 private:
  std::atomic<uint32_t> limit_;  // no entry from here on has been used
  std::array<FlashHold, 1024> holds_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_FLASH_HOLDS_H_
