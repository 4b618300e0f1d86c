#include <algorithm>
#include <iterator>
#include <vector>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/survey.h"

// These repairs are made in place. Each leaves what caused it until its last store, so that after a
// power cut it is made again.
namespace mssdfs {
namespace {

Status MendFixedRanges(Storage& storage, Findings& findings) {
  const std::vector<VirtualRange> fixed = storage.layout().fixed_ranges();
  const uint64_t table_bytes = storage.inodes().capacity() * kSlotBytes;
  std::vector<VirtualRange> owned{{kInodeTableAddress, table_bytes},
                                  {kRecordTableAddress, table_bytes},
                                  {kJournalAddress, kMaxJournalBytes}};
  if (storage.layout().has_groups) {
    owned.push_back(kSparseArrays);
    owned.push_back(SealTableFor(storage.memory().bytes() / kPageBytes));
    TRY(storage.pager().Recover());
  }
  std::ranges::copy_if(fixed, std::back_inserter(owned), [](VirtualRange range) {
    return range.start != kJournalAddress && Raw(range.start) < kMaxFileBytes;
  });
  std::ranges::sort(owned, {}, &VirtualRange::start);
  TRY(ReleaseGaps(storage.memory(), findings, {0, kMaxFileBytes}, owned));
  for (const VirtualRange range : fixed) {
    if (TRY(storage.memory().Reserve({range, /*zero=*/true})) != 0) {
      findings.Report("fixed metadata: pages are missing from virtual address {:#x} on",
                      Raw(range.start));
    }
  }
  return {};
}

// Recovery stops at the first bad claim, so the last goes first. Returns whether there were any.
Result<bool> ClearClaims(Storage& storage, Findings& findings, const Journal& journal) {
  const auto* claims = TRY(storage.memory().Locate<uint64_t>(journal.ClaimAddress(0)));
  bool any = false;
  for (uint64_t claim = kMaxClaims; claim-- > 0;) {
    if (claims[claim] == 0) continue;
    any = true;
    TRY(findings.Fix(journal.ClaimAddress(claim), uint64_t{0}));
  }
  return any;
}

// In the order of JournalSet::Recover.
Status MendJournals(Storage& storage, Findings& findings, const Groundwork& groundwork) {
  const JournalSet& journals = storage.journals();
  for (uint32_t index = 0; index <= journals.main() && !groundwork.free_claims; index++) {
    if (TRY(ClearClaims(storage, findings, journals[index])))
      findings.Report("journal: it claims memory that is in use");
  }
  for (uint32_t index = 0; index <= journals.main(); index++) {
    const Status replayed = journals[index].Replay();
    if (replayed.ok()) continue;
    findings.Report("journal: {}", Describe(replayed.error()));
    TRY(ClearClaims(storage, findings, journals[index]));
    TRY(findings.Fix(journals.PlaceOf(index).record + offsetof(JournalHeader, seal), uint64_t{0}));
    TRY(journals[index].Replay());
  }
  for (uint32_t index = 0; index <= journals.main(); index++) {
    const Status dropped = journals[index].DropClaims();
    if (dropped.ok()) continue;
    findings.Report("journal: {}", Describe(dropped.error()));
    TRY(ClearClaims(storage, findings, journals[index]));
  }
  return {};
}

// Recovery erases each lane in turn, so the first that still has a seal is the one that failed.
Status MendLanes(Storage& storage, Findings& findings) {
  Status replayed = storage.overwrites().Recover();
  for (uint32_t lane = 0; lane < storage.layout().lanes && !replayed.ok(); lane++) {
    const VirtualAddress seal = LaneAddress(lane) + offsetof(LaneHeader, seal);
    if (TRY(storage.memory().Load<uint64_t>(seal)) == 0) continue;
    findings.Report("overwrite log: {}", Describe(replayed.error()));
    TRY(findings.Fix(seal, uint64_t{0}));
    replayed = storage.overwrites().Recover();
  }
  return {};
}

}  // namespace

Status MendLogs(Storage& storage, Findings& findings, const Groundwork& groundwork) {
  // The header's page may be missing, and the journals' claims are among the sealed pages.
  TRY(MendFixedRanges(storage, findings));
  TRY(MendSealedMetadata(storage, findings));
  TRY(MendJournals(storage, findings, groundwork));
  TRY(MendSuperblock(storage, findings));
  return MendLanes(storage, findings);
}

}  // namespace mssdfs
