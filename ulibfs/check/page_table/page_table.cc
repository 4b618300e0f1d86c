#include "ulibfs/check/page_table/page_table.h"

#include <algorithm>
#include <bitset>

#include "ulibfs/check/page_table/reattach.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// Each round makes more of the metadata readable, or settles more pages.
constexpr int kMostRounds = 64;

// A handle beside the zone's own. They share nothing but the media.
Result<std::unique_ptr<ppt>> OpenTable(MemoryZone& memory) {
  const std::span<std::byte> zone = TRY(memory.WritableMedia());
  auto table = std::make_unique<ppt>();
  if (ppt_open(table.get(), zone.data(), zone.size(), &memory.persistence()) != 0) {
    return Damaged("the page table's header is damaged");
  }
  return table;
}

bool ChangesTranslations(const ppt_task& task) {
  return task.kind != PPT_TASK_NONE && task.kind != PPT_TASK_PRUNE;
}

bool AnyTaskChangesTranslations(const MemoryZone& memory) {
  const auto table = std::make_unique<ppt>();
  const std::span<const std::byte> zone = memory.media();
  if (ppt_open(table.get(), const_cast<std::byte*>(zone.data()), zone.size(), nullptr) != 0) {
    return false;
  }
  unsigned log = 0;
  ppt_for_each_log(log, ppt_all_logs(table.get())) {
    if (ChangesTranslations(ppt_log_header(table.get(), log)->task)) return true;
  }
  return false;
}

void DoubtHalfExchanged(const ppt_task& task, Findings& findings) {
  if (task.kind != PPT_TASK_EXCHANGE || task.done == 0 || task.done >= task.pages ||
      std::max({task.a, task.b, task.pages}) >= PPT_VIRTUAL_PAGES) {
    return;
  }
  for (const uint64_t first : {task.a, task.b}) {
    findings.uncertain.push_back({VirtualAddress{first * kPageBytes}, task.pages * kPageBytes});
  }
}

void ReportTableProblem(void* context, ppt_problem problem, uint64_t where) {
  Findings& findings = *static_cast<Findings*>(context);
  const uint64_t address = where * kPageBytes;
  switch (problem) {
    case PPT_PROBLEM_BAD_ENTRY:
      return findings.Report("page table: a bad entry at virtual address {:#x}", address);
    case PPT_PROBLEM_SHARED_PAGE:
      return findings.Report("page table: virtual address {:#x} has a page that is in use",
                             address);
    case PPT_PROBLEM_EMPTY_TABLE:
      return findings.Report("page table: an empty table at virtual address {:#x}", address);
    case PPT_PROBLEM_BITMAP:
      return findings.Report("page table: the allocation bitmap is wrong from page {}", where);
    case PPT_PROBLEM_FREE_COUNT:
      return findings.Report("page table: the count of free pages should be {}", where);
    case PPT_PROBLEM_GROUP_LABEL:
      return findings.Report("page table: the label of group {} is damaged", where);
  }
}

class TableSalvage {
 public:
  TableSalvage(const Storage& storage, Findings& findings, ppt& table)
      : storage_(storage), findings_(findings), draft_(table) {}

  std::vector<ppt_word> Run() {
    draft_.DetachDoubtful();
    // If the tree agrees with the free count, it is the bitmap that is wrong.
    const ppt& table = draft_.table();
    if (!draft_.detached().empty() ||
        draft_.reached().count() + ppt_free_pages(&table) != table.pages) {
      for (int round = 0; round < kMostRounds && ReattachSome(); round++) draft_.DetachDoubtful();
      findings_.pages_dropped = !FindOrphans(draft_, emptied_).empty();
    }
    return draft_.Finish();
  }

 private:
  // At the highest level where anything can be placed.
  bool ReattachSome() {
    std::vector<Orphan> orphans = FindOrphans(draft_, emptied_);
    if (orphans.empty()) return false;
    const Expectations expected(storage_);
    for (int level = PPT_TOP_LEVEL; level >= 0; level--) {
      if (level == 0 && ExcludeDestroyedTables(orphans)) orphans = FindOrphans(draft_, emptied_);
      const std::vector<Reattachment> done =
          ReattachLevel(storage_, expected, orphans, level, draft_);
      for (const Reattachment& each : done) Record(each);
      if (!done.empty()) return true;
    }
    return false;
  }

  // No table was found for these entries. So each was right, and its table is what was damaged.
  bool ExcludeDestroyedTables(std::span<const Orphan> orphans) {
    BitSet named;
    for (const auto& [slot, entry] : draft_.detached()) {
      if (slot.level > 0 && ppt_entry_valid(&draft_.table(), entry, 0)) {
        named.Set(PageOfEntry(entry));
      }
    }
    const uint64_t before = emptied_.count();
    for (const Orphan& orphan : orphans) {
      const uint64_t page = PageOfEntry(orphan.entry);
      if (orphan.level == 0 && named.Test(page)) emptied_.Set(page);
    }
    return emptied_.count() != before;
  }

  void Record(const Reattachment& done) {
    const bool certain = done.confidence == Reattachment::kCertain;
    const VirtualRange range{VirtualAddress{done.slot.first * kPageBytes},
                             ppt_span(done.slot.level) * kPageBytes};
    findings_.Report("page table: the {} at byte {:#x} of the zone {} virtual address {:#x}",
                     done.slot.level == 0 || IsHugeEntry(done.entry) ? "page" : "table",
                     PageOfEntry(done.entry) * kPageBytes,
                     certain ? "belongs at" : "probably belongs at", Raw(range.start));
    if (!certain) findings_.uncertain.push_back(range);
  }

  const Storage& storage_;
  Findings& findings_;
  TableDraft draft_;
  BitSet emptied_;
};

}  // namespace

Result<std::vector<ppt_word>> PlanTableRepair(const Storage& storage, Findings& findings) {
  const std::unique_ptr<ppt> table = TRY(OpenTable(storage.memory()));
  std::vector<uint64_t> seen(table->pages / 64);
  const ppt_checker checker{seen.data(), nullptr, ReportTableProblem, &findings};
  if (ppt_check(table.get(), &checker) == 0) return std::vector<ppt_word>();
  findings.table_damaged = true;
  return TableSalvage(storage, findings, *table).Run();
}

Status RewriteTable(MemoryZone& memory, std::span<const ppt_word> words) {
  if (words.empty()) return {};
  ppt_rewrite(TRY(OpenTable(memory)).get(), words.data(), words.size());
  memory.NoteRewrite();
  return {};
}

Status RecoverTable(MemoryZone& memory, Findings& findings, bool finish_tasks) {
  if ((finish_tasks || !AnyTaskChangesTranslations(memory)) && memory.Recover().ok()) return {};
  const std::unique_ptr<ppt> table = TRY(OpenTable(memory));
  const ppt_logs all = ppt_all_logs(table.get());
  // A last record may be half applied, and may end its task.
  std::bitset<PPT_LOGS> damaged;
  unsigned log = 0;
  ppt_for_each_log(log, all) damaged[log] = ppt_replay(table.get(), log) != 0;
  const bool miscounted = ppt_free_pages(table.get()) > table->end_page - table->first_page;
  std::vector<ppt_word> forgotten;
  ppt_for_each_log(log, all) {
    const ppt_task& task = ppt_log_header(table.get(), log)->task;
    if (!damaged[log] && !miscounted && (finish_tasks || !ChangesTranslations(task)) &&
        ppt_finish_task(table.get(), log) == 0) {
      continue;
    }
    DoubtHalfExchanged(task, findings);
    const uint64_t offset = reinterpret_cast<const uint8_t*>(&task.kind) - table->base;
    forgotten.push_back({offset, PPT_TASK_NONE});
  }
  memory.NoteRewrite();
  if (forgotten.empty()) return {};
  findings.Report("page table: its log or its unfinished operation is damaged");
  findings.table_damaged = true;
  // One record forgets both.
  return RewriteTable(memory, forgotten);
}

Status RestoreTableHeader(MemoryZone& memory, const Superblock& superblock) {
  constexpr const char* kWrongSize = "the memory zone does not have the size that its label gives";
  const std::span<std::byte> zone = TRY(memory.WritableMedia());
  if (superblock.memory_zone_bytes > zone.size()) return Damaged(kWrongSize);
  const auto table = std::make_unique<ppt>();
  std::vector<uint64_t> seen(superblock.memory_zone_bytes / kPageBytes / 64);
  const ppt_restoration how{superblock.memory_zone_bytes, superblock.groups, seen.data(),
                            WithoutGrowth(superblock).memory_zone_bytes};
  const int result = ppt_restore_header(table.get(), zone.data(), &how, &memory.persistence());
  if (result == -ENOSPC) return Damaged("no page is free for a group that the page table has lost");
  if (result != 0) return Damaged(kWrongSize);
  memory.NoteRewrite();
  return memory.Open();
}

}  // namespace mssdfs
