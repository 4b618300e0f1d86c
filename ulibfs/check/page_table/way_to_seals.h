#ifndef ULIBFS_CHECK_PAGE_TABLE_WAY_TO_SEALS_H_
#define ULIBFS_CHECK_PAGE_TABLE_WAY_TO_SEALS_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

// The seals are found through the page table, so they cannot mend the tables that lead to them. If
// they are out of reach, this searches the zone for the seals and the parity of those tables. It
// keeps a restored line only if that brings the seals back, and returns that table's page.
std::optional<uint64_t> MendWayToSeals(Storage& storage);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_WAY_TO_SEALS_H_
