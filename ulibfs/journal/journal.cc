#include "ulibfs/journal/journal.h"

#include <vector>

namespace mssdfs {

Status Journal::Write(const Record& record, Site site) const {
  if (!Fits(record)) {
    if (record.bytes() > kMaxJournalBytes) return kTransactionTooLarge;
    TRY(memory_.Reserve({{place_.record, AlignUp(record.bytes(), kPageBytes)}}));
  }
  return memory_.Write(place_.record, record.lines().data(), record.bytes(), site);
}

Status Journal::Retire(std::span<const VirtualRange> releases) const {
  Status status;
  for (const VirtualRange range : releases) {
    if (status.ok()) status = memory_.Release(range);
  }
  // A replay would mend nothing else, and would keep the journal from all others.
  if (status.code() == kLockBusy.code) return status;
  constexpr StagedLines::Words kRetired{};
  TRY(memory_.Write(place_.record, kRetired.data(), kLineBytes, Site::kJournalRetireFlush));
  return status;
}

Status Journal::ReturnBorrowedPages() const {
  const VirtualRange beyond{kJournalAddress + kJournalBytes, kMaxJournalBytes - kJournalBytes};
  if (place_.record != kJournalAddress || TRY(memory_.BackedBytes(beyond.start, beyond.bytes)) == 0)
    return {};
  return memory_.Release(beyond);
}

Status Journal::Apply(const Record& record) const {
  std::vector<std::pair<uint64_t*, uint64_t>> stores;
  std::vector<VirtualRange> releases;
  const auto note_store = [&](VirtualAddress address, const uint64_t* value) -> Status {
    // A line whose page is gone was freed by this very record.
    if (TRY(memory_.Translate(address)).data != nullptr)
      stores.emplace_back(TRY(memory_.LocateToChange<uint64_t>(address)), *value);
    return {};
  };
  TRY(record.ForEachEntry(note_store, [&](VirtualRange range) { releases.push_back(range); }));

  Persistence& persistence = memory_.persistence();
  // A killed writer may have left its record in the cache alone.
  TRY(Write(record, Site::kJournalRewriteFlush));
  persistence.Fence(Site::kJournalRewriteFence);
  // It may also have stored a word and not flushed it, so each is written again.
  for (const auto& [word, value] : stores) persistence.Store(word, value);
  const auto line_of = [&](size_t i) {
    return reinterpret_cast<uintptr_t>(stores[i].first) / kLineBytes;
  };
  for (size_t i = 0; i < stores.size(); i++) {
    if (i == 0 || line_of(i) != line_of(i - 1))
      persistence.Flush(stores[i].first, sizeof(uint64_t), Site::kJournalApplyFlush);
  }
  // The lines are durable before their record is retired.
  persistence.Fence(Site::kJournalApplyFence);
  return Retire(releases);
}

Status Journal::Replay() const {
  Persistence& persistence = memory_.persistence();
  const auto* header = TRY(memory_.Locate<JournalHeader>(place_.record));
  if (const JournalHeader seen = Snapshot(*header); seen.seal != 0 || seen.swapped != 0) {
    Record record;
    TRY(TRY(record.Load(memory_, place_)) ? Apply(record) : Retire({}));
    // The record and its flag are gone for good before another changes its lines.
    persistence.Fence(Site::kJournalRetireFence);
  } else {
    // A killed writer may have retired its record in the cache alone. After a power cut it would
    // be replayed over whatever has changed its lines since.
    persistence.Flush(header, sizeof(*header), Site::kJournalRewriteFlush);
    persistence.Fence(Site::kJournalRewriteFence);
  }
  return ReturnBorrowedPages();
}

Status Journal::Claim(uint64_t index, VirtualRange range) const {
  if (index == kMaxClaims) return kTransactionTooLarge;
  auto* claim = TRY(memory_.LocateToChange<uint64_t>(ClaimAddress(index)));
  Persistence& persistence = memory_.persistence();
  persistence.Store(claim, PackRange(range));
  persistence.Flush(claim, sizeof(*claim), Site::kClaimFlush);
  // The claim is durable before the pages are, so that recovery can free them.
  persistence.Fence(Site::kClaimFence);
  return {};
}

Status Journal::DropClaims(uint64_t count) const {
  Persistence& persistence = memory_.persistence();
  bool dropped = false;
  for (uint64_t& claim : std::span(TRY(memory_.Locate<uint64_t>(place_.claims)), count)) {
    if (claim == 0) continue;
    if (!MayRelease(UnpackRange(claim))) return Damaged("the journal has a bad claim");
    TRY(memory_.Release(UnpackRange(claim)));
    TRY(memory_.LocateToChange<uint64_t>(place_.claims));
    persistence.Store(&claim, uint64_t{0});
    persistence.Flush(&claim, sizeof(claim), Site::kClaimDropFlush);
    dropped = true;
  }
  // The claims are gone for good before another journal's commit gives their ranges an owner.
  if (dropped) persistence.Fence(Site::kClaimDropFence);
  return {};
}

void Journal::FlushClaims() const {
  if (const Result<std::byte*> claims = memory_.Locate<std::byte>(place_.claims); claims.ok()) {
    memory_.persistence().Flush(*claims, kPageBytes, Site::kClaimRewriteFlush);
  }
}

}  // namespace mssdfs
