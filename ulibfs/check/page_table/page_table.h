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

// Replays the logs and finishes their operations, and forgets those that are damaged. Unless
// `finish_tasks`, it also forgets those that would change a translation.
Status RecoverTable(MemoryZone& memory, Findings& findings, bool finish_tasks);

// Gives the page table the header that goes with this superblock, and opens it.
Status RestoreTableHeader(MemoryZone& memory, const Superblock& superblock);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_PAGE_TABLE_H_
