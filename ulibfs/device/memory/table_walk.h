#ifndef ULIBFS_DEVICE_MEMORY_TABLE_WALK_H_
#define ULIBFS_DEVICE_MEMORY_TABLE_WALK_H_

#include <algorithm>
#include <type_traits>

#include "ppt/ppt.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Goes through the part of the page table that some virtual pages lie in, from the root down. It
// takes no lock, so what it finds in a table that is being freed may be anything in the zone.
//
// visit_table(zone page, first virtual page) returns whether to read that table. Unless it is
// nullptr, visit_pages(zone pages, first virtual page) follows for what the table maps.
template <typename VisitTable, typename VisitPages>
void WalkTables(const ppt& table, Interval pages, const VisitTable& visit_table,
                const VisitPages& visit_pages, uint64_t page = PPT_ROOT_PAGE,
                int level = PPT_TOP_LEVEL) {
  constexpr bool kWantsPages = !std::is_null_pointer_v<VisitPages>;
  if (!visit_table(page, pages.begin) || (level == 0 && !kWantsPages)) return;
  const uint64_t* const entries = ppt_page(&table, page);
  const uint64_t span = ppt_span(level);
  for (uint64_t at = pages.begin; at < pages.end; at = (at | (span - 1)) + 1) {
    const uint64_t entry = ppt_load(entries + ppt_index(at, level));
    if (entry == 0 || !ppt_entry_valid(&table, entry, level)) continue;
    const Interval part{at, std::min(pages.end, (at | (span - 1)) + 1)};
    const uint64_t below = entry >> PPT_PAGE_SHIFT;
    if (level > 0 && (entry & PPT_ENTRY_HUGE) == 0) {
      WalkTables(table, part, visit_table, visit_pages, below, level - 1);
    } else if constexpr (kWantsPages) {
      visit_pages(Interval::Of(below + (at & (span - 1)), part.size()), at);
    }
  }
}

inline Interval BitmapPagesOf(const ppt& table) {
  return Interval::Of(table.bitmap_page, ppt_bitmap_pages(table.pages));
}

constexpr Interval VirtualPagesOf(VirtualRange range) {
  return Interval::Of(Raw(range.start) / kPageBytes, range.bytes / kPageBytes);
}

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_TABLE_WALK_H_
