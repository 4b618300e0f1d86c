#include <algorithm>
#include <optional>
#include <tuple>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/write_back/batch.h"
#include "ulibfs/data/write_back/resident_partitions.h"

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

  uint64_t pages() const { return pages_; }

  std::vector<Victim> Sorted() const {
    std::vector<Victim> victims;
    victims.reserve(heap_.size());
    for (const Entry& entry : heap_) victims.push_back(entry.victim);
    std::sort(victims.begin(), victims.end());
    // A file that moves during the search is met twice.
    const auto same = [](const Victim& a, const Victim& b) { return !(a < b); };
    victims.erase(std::unique(victims.begin(), victims.end(), same), victims.end());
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

// Visits the files that have memory, until there are enough to choose from.
Status ForEachResidentFile(const Storage& storage, const VictimSearch& search,
                           const Shortlist& shortlist,
                           FunctionRef<Status(InodeNumber, const Inode&)> visit) {
  constexpr uint64_t kEnoughFiles = 4096;
  const uint64_t start = search.cursor != nullptr ? *search.cursor : 0;
  uint64_t files = 0;
  for (Interval rest : {Interval{start, kVirtualBytes}, Interval{0, start}}) {
    while (true) {
      const ResidentPartition found = TRY(NextResidentPartition(storage, rest));
      if (!found.partition.exists()) break;
      rest.begin = Raw(found.end());
      // One that spans the start is met twice.
      if (found.owner.holds != PartitionOwner::Holds::kData ||
          (rest.end == kVirtualBytes && Raw(found.partition.start()) < start)) {
        continue;
      }
      const Result<Inode> inode = storage.inodes().Load(found.owner.inode);
      if (!inode.ok() || !S_ISREG(inode->cold.mode) ||
          inode->hot.partition.word != found.partition.word)
        continue;
      TRY(visit(found.owner.inode, *inode));
      if (search.cursor == nullptr || ++files < kEnoughFiles || shortlist.pages() == 0) continue;
      *search.cursor = rest.begin;
      return {};
    }
  }
  return {};
}

}  // namespace

Result<std::vector<Victim>> ChooseVictims(const Storage& storage, const Files& files,
                                          const VictimSearch& search) {
  Shortlist shortlist(search);
  const auto consider = [&](InodeNumber number, const Inode& inode) {
    if (inode.hot.memory_pages == 0 || (inode.cold.flags & InodeCold::kStaging) != 0)
      return Status();
    return ConsiderFile(storage.memory(), files, search, number, inode.hot, shortlist);
  };
  TRY(search.only == InodeNumber::kNone && storage.layout().has_groups
          ? ForEachResidentFile(storage, search, shortlist, consider)
          : storage.inodes().ForEachFile(search.only, consider));
  return shortlist.Sorted();
}

}  // namespace mssdfs
