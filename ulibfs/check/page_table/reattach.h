#ifndef ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_
#define ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_

#include <cstdint>
#include <span>
#include <vector>

#include "ulibfs/base/numbers.h"
#include "ulibfs/check/expectations.h"
#include "ulibfs/check/page_table/table_draft.h"

namespace mssdfs {

// A page, a 2 MiB page, or a table with all that is below it, which the page table does not reach.
struct Orphan {
  int level;                    // of the slots that it fits
  uint64_t entry;               // that would name it
  std::vector<Interval> shape;  // the virtual pages that it maps, counted from its slot's first
  bool refuted = false;         // the bitmap says that it is free
};

// The pages that are allocated or that a detached entry named, but which nothing reaches. One that
// is below another is left out. So are those in `excluded`.
std::vector<Orphan> FindOrphans(const TableDraft& draft, const BitSet& excluded);

struct Reattachment {
  TableSlot slot;
  uint64_t entry;
  enum Confidence { kCertain, kLikeliest } confidence;
};

// Attaches those orphans of one level whose places the evidence shows, and returns what it did.
std::vector<Reattachment> ReattachLevel(const Storage& storage, const Expectations& expected,
                                        std::span<const Orphan> orphans, int level,
                                        TableDraft& draft);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_
