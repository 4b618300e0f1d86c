#include "ulibfs/base/failure.h"
#include "ulibfs/check/survey.h"

// These repairs are made in place. Each leaves what caused it until its last store, so that after a
// power cut it is made again.
namespace mssdfs {
namespace {

Status MendFixedRanges(Storage& storage, Findings& findings) {
  const auto [head, bitmaps, journal] = Layout(storage.superblock()).fixed_ranges();
  const uint64_t table_bytes = storage.inodes().capacity() * kSlotBytes;
  const std::array<VirtualRange, 5> owned{{head,
                                           bitmaps,
                                           {kInodeTableAddress, table_bytes},
                                           {kRecordTableAddress, table_bytes},
                                           {kJournalAddress, kMaxJournalBytes}}};
  TRY(ReleaseGaps(storage.memory(), findings, {0, kMaxFileBytes}, owned));
  for (const VirtualRange range : {head, bitmaps, journal}) {
    if (TRY(storage.memory().Reserve({range, /*zero=*/true})) != 0) {
      findings.Report("fixed metadata: pages are missing from virtual address {:#x} on",
                      Raw(range.start));
    }
  }
  return {};
}

// Recovery stops at the first bad claim, so the last goes first. Returns whether there were any.
Result<bool> ClearClaims(Storage& storage, Findings& findings) {
  bool any = false;
  for (uint64_t claim = kMaxClaims; claim-- > 0;) {
    const VirtualAddress address = kClaimsAddress + claim * sizeof(uint64_t);
    any |= TRY(storage.memory().Load<uint64_t>(address)) != 0;
    TRY(findings.Fix(address, uint64_t{0}));
  }
  return any;
}

Status MendJournal(Storage& storage, Findings& findings, const Groundwork& groundwork) {
  if (!groundwork.free_claims && TRY(ClearClaims(storage, findings))) {
    findings.Report("journal: it claims memory that is in use");
  }
  const Status replayed = storage.journal().Recover();
  if (replayed.ok()) return {};
  findings.Report("journal: {}", Describe(replayed.error()));
  TRY(ClearClaims(storage, findings));
  TRY(findings.Fix(kJournalAddress + offsetof(JournalHeader, seal), uint64_t{0}));
  return storage.journal().Recover();
}

// Recovery erases each lane in turn, so the first that still has a seal is the one that failed.
Status MendLanes(Storage& storage, Findings& findings) {
  for (uint64_t lane = 0; lane < kLanes; lane++) {
    const Status replayed = storage.overwrites().Recover();
    if (replayed.ok()) break;
    const VirtualAddress seal = kLanesAddress + lane * kLaneBytes + offsetof(LaneHeader, seal);
    if (TRY(storage.memory().Load<uint64_t>(seal)) == 0) continue;
    findings.Report("overwrite log: {}", Describe(replayed.error()));
    TRY(findings.Fix(seal, uint64_t{0}));
  }
  return {};
}

}  // namespace

Status MendLogs(Storage& storage, Findings& findings, const Groundwork& groundwork) {
  TRY(MendFixedRanges(storage, findings));
  TRY(MendSuperblock(storage, findings));
  TRY(MendJournal(storage, findings, groundwork));
  return MendLanes(storage, findings);
}

}  // namespace mssdfs
