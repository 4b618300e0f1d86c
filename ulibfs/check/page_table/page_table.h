#ifndef ULIBFS_CHECK_PAGE_TABLE_PAGE_TABLE_H_
#define ULIBFS_CHECK_PAGE_TABLE_PAGE_TABLE_H_

#include <span>
#include <vector>

#include "ulibfs/check/findings.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// Checks the recovered page table of a copy, and returns the stores that would mend it. They put
// back every table and page whose place can be told, and free the others.
Result<std::vector<ppt_word>> PlanTableRepair(const Storage& storage, Findings& findings);

// Makes the stores through the page table's log. With none, it works on the driver too.
Status RewriteTable(MemoryZone& memory, std::span<const ppt_word> words);

// Replays the log, and leaves the unfinished operation as it is.
Status ReplayTableLog(MemoryZone& memory);

// Gives the page table a new header, and opens it.
Status RestoreTableHeader(MemoryZone& memory, uint64_t zone_bytes);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_PAGE_TABLE_H_
