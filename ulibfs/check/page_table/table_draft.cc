#include "ulibfs/check/page_table/table_draft.h"

#include <algorithm>

namespace mssdfs {

TableDraft::TableDraft(ppt& table) : table_(table) {
  marks_.bits = BitSet({ppt_bitmap(&table), table.pages / 64});
  marks_.trusted = marks_.bits.count() + ppt_free_pages(&table) == table.pages;
}

void TableDraft::Store(uint64_t* word, uint64_t value) {
  originals_.try_emplace(word, *word);
  *word = value;
}

// The page is free, or has been given to another entry.
bool TableDraft::IsRefuted(const Link& link) const {
  const uint64_t page = PageOfEntry(*link.word);
  const auto placed = attached_.find(page);
  return placed != attached_.end() ? placed->second != link.word : marks_.Refutes(page);
}

// A table may have lost a line of entries, or half of them, and still be one.
bool TableDraft::ResemblesTable(uint64_t page, int level) const {
  constexpr uint64_t kEntriesPerLine = 8;
  uint64_t good = 0;
  uint64_t bad = 0;
  for (const uint64_t entry : Entries(page)) {
    if (entry != 0) (ppt_entry_valid(&table_, entry, level) ? good : bad)++;
  }
  return good + bad != 0 && bad <= std::max(good, kEntriesPerLine);
}

// It goes level by level, and enters no table twice and none that is known to be contested.
TableDraft::Census TableDraft::TakeCensus(const Contests& known) const {
  Census census;
  for (uint64_t page = 0; page < table_.first_page; page++) census.reached.Set(page);
  for (uint64_t page = table_.end_page; page < table_.pages; page++) census.reached.Set(page);
  for (uint64_t group = 0; group < table_.groups; group++)
    census.reached.Set(ppt_group_page(&table_, group));
  std::vector<Link> huge;
  std::vector<std::pair<uint64_t, TableSlot>> tables{{PPT_ROOT_PAGE, {PPT_TOP_LEVEL, 0}}};
  for (size_t next = 0; next < tables.size(); next++) {
    const auto [table, start] = tables[next];
    for (uint64_t i = 0; i < PPT_TABLE_ENTRIES; i++) {
      const Link link{{start.level, start.first + i * ppt_span(start.level)},
                      ppt_page(&table_, table) + i};
      const uint64_t page = PageOfEntry(*link.word);
      if (*link.word == 0) continue;
      const bool valid =
          link.slot.first < PPT_VIRTUAL_PAGES && ppt_entry_valid(&table_, *link.word, start.level);
      if (valid && IsHugeEntry(*link.word)) {
        huge.push_back(link);
      } else if (!valid || known.pages.Test(page) || IsRefuted(link) ||
                 (start.level > 0 && !ResemblesTable(page, start.level - 1))) {
        census.doubtful.push_back(link);
      } else if (census.reached.Test(page)) {
        census.contests.pages.Set(page);
      } else {
        census.reached.Set(page);
        if (start.level > 0) tables.push_back({page, {start.level - 1, link.slot.first}});
      }
    }
  }
  CountHugePages(huge, known, census);
  return census;
}

// A 2 MiB page that holds pages of others is wrong if they are many, or if part of it is free.
void TableDraft::CountHugePages(const std::vector<Link>& huge, const Contests& known,
                                Census& census) const {
  BitSet counted;
  for (const Link& link : huge) {
    const uint64_t first = PageOfEntry(*link.word);
    std::vector<uint64_t> others;
    bool refuted = false;
    for (uint64_t page = first; page < first + PPT_HUGE_PAGES; page++) {
      if (census.reached.Test(page)) others.push_back(page);
      refuted |= marks_.Refutes(page);
    }
    if (counted.Test(first)) {
      census.contests.huge_pages.Set(first);
    } else if (known.huge_pages.Test(first) || others.size() > PPT_HUGE_PAGES / 2 ||
               (attached_.contains(first) ? IsRefuted(link) : refuted)) {
      census.doubtful.push_back(link);
    } else {
      counted.Set(first);
      for (const uint64_t page : others) census.contests.pages.Set(page);
      for (uint64_t page = first; page < first + PPT_HUGE_PAGES; page++) census.reached.Set(page);
    }
  }
}

// An entry that names a page from below its own table has no rival in the tree. The rival is in
// the table that it has cut off.
void TableDraft::FindPagesOfLostTables(Census& census) const {
  marks_.bits.ForEach([&](uint64_t page) {
    if (census.reached.Test(page)) return;
    const auto entries = Entries(page);
    const auto sound = [this](uint64_t entry) {
      return entry == 0 ||
             (ppt_entry_valid(&table_, entry, 1) && marks_.bits.Test(PageOfEntry(entry)));
    };
    if (!std::all_of(entries.begin(), entries.end(), sound)) return;
    for (const uint64_t entry : entries) {
      if (entry != 0 && census.reached.Test(PageOfEntry(entry))) {
        (IsHugeEntry(entry) ? census.contests.huge_pages : census.contests.pages)
            .Set(PageOfEntry(entry));
      }
    }
  });
}

void TableDraft::DetachDoubtful() {
  const bool first_time = reached_.count() == 0;
  Contests contests;
  Census census;
  for (uint64_t known = UINT64_MAX; known != contests.count();) {
    known = contests.count();
    census = TakeCensus(contests);
    if (first_time && known == 0) FindPagesOfLostTables(census);
    census.contests.pages.ForEach([&](uint64_t page) { contests.pages.Set(page); });
    census.contests.huge_pages.ForEach([&](uint64_t page) { contests.huge_pages.Set(page); });
  }
  for (const Link& link : census.doubtful) {
    if (link.slot.first < PPT_VIRTUAL_PAGES) detached_[link.slot] = *link.word;
    Store(link.word, 0);
  }
  reached_ = std::move(census.reached);
}

TableDraft::Link TableDraft::Descend(TableSlot slot) const {
  uint64_t table = PPT_ROOT_PAGE;
  for (int level = PPT_TOP_LEVEL;; level--) {
    uint64_t* word = ppt_page(&table_, table) + ppt_index(slot.first, level);
    if (level == slot.level || IsHugeEntry(*word) || !ppt_entry_valid(&table_, *word, level)) {
      return {{level, slot.first}, word};
    }
    table = PageOfEntry(*word);
  }
}

uint64_t TableDraft::EntryAt(TableSlot slot) const {
  const Link link = Descend(slot);
  return link.slot.level == slot.level ? *link.word : 0;
}

bool TableDraft::IsVacant(TableSlot slot) const { return *Descend(slot).word == 0; }

// Returns 0 if no page is surely free.
uint64_t TableDraft::NewTable() {
  for (uint64_t page = table_.end_page - 1; page >= table_.first_page; page--) {
    const auto names_it = [page](const auto& each) { return PageOfEntry(each.second) == page; };
    if (marks_.bits.Test(page) || reached_.Test(page) ||
        std::any_of(detached_.begin(), detached_.end(), names_it)) {
      continue;
    }
    for (uint64_t i = 0; i < PPT_TABLE_ENTRIES; i++) Store(ppt_page(&table_, page) + i, 0);
    new_tables_.Set(page);
    reached_.Set(page);
    return page;
  }
  return 0;
}

bool TableDraft::Attach(TableSlot slot, uint64_t entry) {
  while (true) {
    const Link link = Descend(slot);
    const bool arrived = link.slot.level == slot.level;
    const uint64_t page = arrived ? PageOfEntry(entry) : NewTable();
    if (page == 0) return false;
    Store(link.word, arrived ? entry : EntryOfPage(page));
    attached_[page] = link.word;
    if (arrived) break;
  }
  detached_.erase(slot);
  reached_.Set(PageOfEntry(entry));
  return true;
}

std::vector<ppt_word> TableDraft::Finish() {
  std::vector<uint64_t> seen(table_.pages / 64);
  ppt_checker checker{};
  checker.seen = seen.data();
  checker.mend = [](void* draft, uint64_t* word, uint64_t value) {
    static_cast<TableDraft*>(draft)->Store(word, value);
  };
  checker.context = this;
  ppt_check(&table_, &checker);

  std::vector<ppt_word> words;
  for (const auto& [word, original] : originals_) {
    const uint64_t offset = reinterpret_cast<uint8_t*>(word) - table_.base;
    if (*word != original) words.push_back({offset, *word});
    *word = original;
  }
  // If they need several records, the bitmap and the count stay as evidence until the last.
  const auto turn = [this](const ppt_word& word) {
    const uint64_t page = word.offset >> PPT_PAGE_SHIFT;
    if (new_tables_.Test(page)) return 0;
    return page == PPT_ROOT_PAGE || ppt_usable(&table_, page, 1) ? 1 : 2;
  };
  std::stable_sort(words.begin(), words.end(),
                   [&](const ppt_word& a, const ppt_word& b) { return turn(a) < turn(b); });
  return words;
}

}  // namespace mssdfs
