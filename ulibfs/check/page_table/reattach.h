#ifndef ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_
#define ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_

#include <span>
#include <vector>

#include "ulibfs/check/expectations.h"
#include "ulibfs/check/page_table/orphans.h"

namespace mssdfs {

struct Reattachment {
  TableSlot slot;
  uint64_t entry;
  bool certain;  // or else it is the likeliest place, and another is possible
};

// Attaches those orphans of one level whose places the evidence shows, and returns what it did.
std::vector<Reattachment> ReattachLevel(const Storage& storage, const Expectations& expected,
                                        std::span<const Orphan> orphans, int level,
                                        TableDraft& draft);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_REATTACH_H_
