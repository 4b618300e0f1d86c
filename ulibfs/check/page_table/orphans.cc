#include <map>

#include "ulibfs/check/page_table/reattach.h"

namespace mssdfs {
namespace {

class OrphanSearch {
 public:
  OrphanSearch(const TableDraft& draft, const BitSet& excluded) : draft_(draft) {
    const auto add = [&](uint64_t page) {
      if (!draft.reached().Test(page) && !excluded.Test(page)) loose_.Set(page);
    };
    draft.marks().bits.ForEach(add);
    loose_.ForEach([&](uint64_t page) { bytes_with_orphans_.Set(page / 8); });
    for (const auto& [slot, entry] : draft.detached()) {
      if (!ppt_entry_valid(&draft.table(), entry, slot.level)) continue;
      const uint64_t pages = IsHugeEntry(entry) ? PPT_HUGE_PAGES : 1;
      for (uint64_t i = 0; i < pages; i++) add(PageOfEntry(entry) + i);
    }
  }

  std::vector<Orphan> Run() {
    // The higher tables go first, and take what is below them.
    for (int level = PPT_TOP_LEVEL; level > 0; level--) {
      loose_.ForEach([&](uint64_t page) {
        if (!taken_.Test(page) && IsTable(page, level - 1)) Add(level, EntryOfPage(page));
      });
    }
    for (uint64_t first = 0; first < loose_.limit(); first += PPT_HUGE_PAGES) {
      if (IsWholeChunk(first)) Add(1, EntryOfPage(first) | PPT_ENTRY_HUGE);
    }
    loose_.ForEach([&](uint64_t page) {
      if (!taken_.Test(page)) Add(0, EntryOfPage(page));
    });
    return std::move(orphans_);
  }

 private:
  bool IsWholeChunk(uint64_t first) const {
    for (uint64_t word = first / 64; word < (first + PPT_HUGE_PAGES) / 64; word++) {
      if ((loose_.Word(word) & ~taken_.Word(word)) != UINT64_MAX) return false;
    }
    return true;
  }

  bool IsSoundEntry(uint64_t entry, int level) {
    return ppt_entry_valid(&draft_.table(), entry, level) && loose_.Test(PageOfEntry(entry)) &&
           (level == 0 || IsHugeEntry(entry) || IsTable(PageOfEntry(entry), level - 1));
  }

  // Whether at least half of its entries lead to orphans of the right kind.
  bool IsTable(uint64_t page, int level) {
    if (const auto known = verdicts_.find({page, level}); known != verdicts_.end()) {
      return known->second;
    }
    uint64_t good = 0;
    uint64_t bad = 0;
    for (const uint64_t entry : draft_.Entries(page)) {
      if (entry != 0) (PageOfEntry(entry) != page && IsSoundEntry(entry, level) ? good : bad)++;
      if (bad > PPT_TABLE_ENTRIES / 2) return false;
    }
    return verdicts_[{page, level}] = good != 0 && bad <= good;
  }

  void Take(uint64_t entry, TableSlot slot, std::vector<Interval>& shape) {
    const uint64_t page = PageOfEntry(entry);
    if (taken_.Test(page)) return;
    if (slot.level == 0 || IsHugeEntry(entry)) {
      const uint64_t pages = ppt_span(slot.level);
      for (uint64_t i = 0; i < pages; i++) taken_.Set(page + i);
      if (shape.empty() || shape.back().end != slot.first) shape.push_back({slot.first, 0});
      shape.back().end = slot.first + pages;
      return;
    }
    taken_.Set(page);
    TableSlot below{slot.level - 1, slot.first};
    for (const uint64_t child : draft_.Entries(page)) {
      if (child != 0 && IsSoundEntry(child, below.level)) Take(child, below, shape);
      below.first += ppt_span(below.level);
    }
  }

  void Add(int level, uint64_t entry) {
    Orphan orphan{level, entry, {}};
    Take(entry, {level, 0}, orphan.shape);
    // A damaged byte of the bitmap can move a bit, and so keep the count right.
    const uint64_t page = PageOfEntry(entry);
    orphan.refuted = draft_.marks().Refutes(page) && !bytes_with_orphans_.Test(page / 8);
    if (!orphan.shape.empty()) orphans_.push_back(std::move(orphan));
  }

  const TableDraft& draft_;
  BitSet loose_;
  BitSet bytes_with_orphans_;  // of the bitmap
  BitSet taken_;
  std::map<std::pair<uint64_t, int>, bool> verdicts_;
  std::vector<Orphan> orphans_;
};

}  // namespace

std::vector<Orphan> FindOrphans(const TableDraft& draft, const BitSet& excluded) {
  return OrphanSearch(draft, excluded).Run();
}

}  // namespace mssdfs
