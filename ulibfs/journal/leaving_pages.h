#ifndef ULIBFS_JOURNAL_LEAVING_PAGES_H_
#define ULIBFS_JOURNAL_LEAVING_PAGES_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <span>

#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// The pages of metadata that are being evicted, in memory that processes share. Zeros are ready for
// use.
//
// The evictor announces its pages, and then waits for each journal and file lock that is held. Any
// later holder sees the announcement, and keeps the pages that it is about to change. So nobody
// waits for the evictor's I/O, and a page that was not kept is the same as its copy.
class LeavingPages {
 public:
  static constexpr size_t kMost = 1024;

  enum class Found {
    kNone,
    kKept,
    kGoing,  // it is too late, and the evictor has the paging lock
  };

  bool any() const { return count_.load() != 0; }
  // Stops the eviction of every page that the range touches. Returns the worst that it found.
  Found Keep(VirtualRange range) {
    const auto all = std::span(pages_).first(count_.load());
    const uint64_t first = AlignDown(Raw(range.start), kPageBytes);
    Found found = Found::kNone;
    for (auto at =
             std::ranges::partition_point(all, [&](const auto& page) { return page < first; });
         at != all.end(); ++at) {
      uint64_t word = *at;
      if (word < first || AlignDown(word, kPageBytes) >= Raw(range.start) + range.bytes) break;
      if (word % kPageBytes == kLeaving) at->compare_exchange_strong(word, word + kStaying);
      found = std::max(found, word % kPageBytes == kGoing ? Found::kGoing : Found::kKept);
    }
    return found;
  }

  // The rest are the evictor's. The pages are sorted.
  void Announce(std::span<const VirtualAddress> pages) {
    for (size_t i = 0; i < pages.size(); i++)
      pages_[i].store(Raw(pages[i]), std::memory_order_relaxed);
    count_ = pages.size();
  }
  bool IsLeaving(size_t index) const { return pages_[index] % kPageBytes == kLeaving; }
  // Requires the paging lock, until End. Returns whether the page may lose its memory.
  bool Condemn(size_t index) {
    uint64_t word = AlignDown(pages_[index], kPageBytes);
    return pages_[index].compare_exchange_strong(word, word + kGoing);
  }
  // It is odd from before the first page is condemned until End.
  Sequence& releasing() { return releasing_; }
  // Whoever takes the paging lock from a dead evictor calls this too.
  void End() {
    count_ = 0;
    if (Sequence::Changing(releasing_.BeginRead())) releasing_.EndChange();
  }

 private:
  // Each is added to a page's address.
  enum State : uint64_t { kLeaving, kStaying, kGoing };

  alignas(kLineBytes) Sequence releasing_;
  std::atomic<uint64_t> count_;
  alignas(kLineBytes) std::array<std::atomic<uint64_t>, kMost> pages_;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_LEAVING_PAGES_H_
