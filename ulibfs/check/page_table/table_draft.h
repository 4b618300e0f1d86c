#ifndef ULIBFS_CHECK_PAGE_TABLE_TABLE_DRAFT_H_
#define ULIBFS_CHECK_PAGE_TABLE_TABLE_DRAFT_H_

#include <compare>
#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "ppt/ppt.h"
#include "ulibfs/check/bit_set.h"

namespace mssdfs {

// Where in the tree an entry is, or would be.
struct TableSlot {
  auto operator<=>(const TableSlot&) const = default;

  int level;
  uint64_t first;  // the first virtual page that it spans
};

constexpr uint64_t PageOfEntry(uint64_t entry) { return entry >> PPT_PAGE_SHIFT; }
constexpr uint64_t EntryOfPage(uint64_t page) { return page << PPT_PAGE_SHIFT | PPT_ENTRY_PRESENT; }
constexpr bool IsHugeEntry(uint64_t entry) { return (entry & PPT_ENTRY_HUGE) != 0; }

// A damaged page table while its repair is worked out. It is edited in place, so that the metadata
// can be read through it, and the edits are taken back at the end. So it must be a copy.
class TableDraft {
 public:
  explicit TableDraft(ppt& table);

  const ppt& table() const { return table_; }
  std::span<const uint64_t> Entries(uint64_t page) const {
    return {ppt_page(&table_, page), PPT_TABLE_ENTRIES};
  }
  // The allocation bitmap, as it was found.
  const Marks& marks() const { return marks_; }

  // Clears every entry that is malformed, names what is no table, names a free page, or names a
  // page that another entry names too. Which of two such entries is right is decided later.
  void DetachDoubtful();
  // As of the last DetachDoubtful, and of Attach since.
  const BitSet& reached() const { return reached_; }
  // What the detached entries held, for the slots that are still empty.
  const std::map<TableSlot, uint64_t>& detached() const { return detached_; }

  // The entry in a slot; 0 if that is empty or has no table.
  uint64_t EntryAt(TableSlot slot) const;
  // Whether nothing is mapped in all that the slot spans.
  bool IsVacant(TableSlot slot) const;
  // Fills a vacant slot, and makes the tables that lead to it. False if no page is free for them.
  bool Attach(TableSlot slot, uint64_t entry);

  // Drops what is still wrong, rebuilds the bitmap and the free count, and takes all edits back.
  // Returns them, in an order in which no table is linked before it is filled.
  std::vector<ppt_word> Finish();

 private:
  struct Link {
    TableSlot slot;
    uint64_t* word;
  };
  // What two entries name.
  struct Contests {
    uint64_t count() const { return pages.count() + huge_pages.count(); }

    BitSet pages;
    BitSet huge_pages;  // by their first pages
  };
  // What one walk of the whole tree finds.
  struct Census {
    BitSet reached;
    std::vector<Link> doubtful;
    Contests contests;
  };

  Census TakeCensus(const Contests& known) const;
  void CountHugePages(const std::vector<Link>& huge, const Contests& known, Census& census) const;
  bool IsRefuted(const Link& link) const;
  bool ResemblesTable(uint64_t page, int level) const;
  void FindPagesOfLostTables(Census& census) const;
  // The last word on the way to a slot, and its level.
  Link Descend(TableSlot slot) const;
  uint64_t NewTable();
  void Store(uint64_t* word, uint64_t value);

  ppt& table_;
  Marks marks_;
  BitSet reached_;
  std::map<TableSlot, uint64_t> detached_;
  std::map<uint64_t, const uint64_t*> attached_;  // the entry that each page was given to
  BitSet new_tables_;
  std::map<uint64_t*, uint64_t> originals_;
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_PAGE_TABLE_TABLE_DRAFT_H_
