#include <algorithm>
#include <optional>
#include <tuple>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/write_back/batch.h"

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

Status ConsiderFile(const MemoryZone& memory, const Files& files, const VictimSearch& search,
                    InodeNumber number, const InodeHot& hot, Shortlist& shortlist) {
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
    if (!pinned_end) pinned_end = files.PinnedEnd(number);
    if (at >= *pinned_end &&
        !files.regions().Has(number, BlockInterval(entry.victim.block), Regions::Kind::kDirect) &&
        !std::binary_search(search.excluded.begin(), search.excluded.end(), entry.victim)) {
      shortlist.Add(entry);
    }
  }
  return {};
}

}  // namespace

Result<std::vector<Victim>> ChooseVictims(const Storage& storage, const Files& files,
                                          const VictimSearch& search) {
  Shortlist shortlist(search);
  TRY(storage.inodes().ForEachFile(search.only, [&](InodeNumber number, const Inode& inode) {
    if (inode.hot.memory_pages == 0 || (inode.cold.flags & InodeCold::kStaging) != 0)
      return Status();
    return ConsiderFile(storage.memory(), files, search, number, inode.hot, shortlist);
  }));
  return shortlist.Sorted();
}

}  // namespace mssdfs
