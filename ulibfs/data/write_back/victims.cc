#include "ulibfs/data/write_back/victims.h"

#include <algorithm>
#include <optional>
#include <tuple>

#include "ulibfs/data/census.h"
#include "ulibfs/data/extents/block_state.h"
#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

class Shortlist {
 public:
  struct Entry {
    Victim victim;
    int64_t modified;
  };

  explicit Shortlist(const VictimSearch& search) : search_(search) {}

  bool Admits(const Entry& entry) const {
    return (pages_ < search_.pages && heap_.size() < search_.most) ||
           (!heap_.empty() && Better(entry, heap_.front()));
  }

  void Add(const Entry& entry) {
    heap_.push_back(entry);
    std::push_heap(heap_.begin(), heap_.end(), Better);
    pages_ += entry.victim.pages;
    while (heap_.size() > search_.most || pages_ >= search_.pages + heap_.front().victim.pages) {
      pages_ -= heap_.front().victim.pages;
      std::pop_heap(heap_.begin(), heap_.end(), Better);
      heap_.pop_back();
    }
  }

  std::vector<Victim> Sorted() const {
    std::vector<Victim> victims;
    victims.reserve(heap_.size());
    for (const Entry& entry : heap_) victims.push_back(entry.victim);
    std::sort(victims.begin(), victims.end());
    return victims;
  }

 private:
  static bool Better(const Entry& a, const Entry& b) {
    if (a.victim.pages != b.victim.pages) return a.victim.pages > b.victim.pages;
    return std::tie(a.modified, a.victim) < std::tie(b.modified, b.victim);
  }

  const VictimSearch& search_;
  std::vector<Entry> heap_;  // the worst first
  uint64_t pages_ = 0;
};

Result<bool> IsMapped(const DataContext& context, InodeNumber inode, uint64_t block) {
  if (!context.regions->MayHave(inode)) return false;
  const Transaction locked = TRY(context.storage.journal.Begin());
  return context.regions->Find(inode, BlockInterval(block),
                               [](const Region& region) { return region.direct(); }) != nullptr;
}

Status ConsiderFile(const DataContext& context, const VictimSearch& search, InodeNumber number,
                    const InodeHot& hot, Shortlist& shortlist) {
  const MemoryZone& memory = context.storage.memory;
  const uint64_t unit = std::min(kBlockBytes, hot.partition.bytes());
  std::optional<uint64_t> pinned_end;
  for (uint64_t at = 0; at < hot.partition.bytes(); at += unit) {
    const VirtualAddress start = hot.partition.start() + at;
    const auto pages = static_cast<uint32_t>(memory.EstimateBackedPages({start, unit}));
    if (pages == 0) {
      if (at % kHugePageBytes != 0) continue;
      const auto hole = memory.Translate(start);
      if (hole.ok() && hole->data == nullptr)
        at += AlignDown(SubtractOrZero(hole->bytes, unit), unit);
      continue;
    }
    const Shortlist::Entry entry{{number, static_cast<uint32_t>(at / kBlockBytes), pages},
                                 hot.modified};
    if (!shortlist.Admits(entry)) continue;
    if (!pinned_end)
      pinned_end = context.open.PinnedEnd(TRY(context.storage.journal.Begin()), number);
    if (at >= *pinned_end && !TRY(IsMapped(context, number, entry.victim.block)) &&
        !std::binary_search(search.excluded.begin(), search.excluded.end(), entry.victim)) {
      shortlist.Add(entry);
    }
  }
  return {};
}

}  // namespace

Result<std::vector<Victim>> ChooseVictims(const DataContext& context, const VictimSearch& search) {
  Shortlist shortlist(search);
  TRY(ForEachFile(context.storage, search.only, [&](InodeNumber number, const Inode& inode) {
    if (inode.hot.memory_pages == 0 || (inode.cold.flags & InodeCold::kStaging) != 0)
      return Status();
    return ConsiderFile(context, search, number, inode.hot, shortlist);
  }));
  return shortlist.Sorted();
}

}  // namespace mssdfs
