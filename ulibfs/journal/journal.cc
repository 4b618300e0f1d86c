#include "ulibfs/journal/journal.h"

#include <sched.h>

#include <algorithm>
#include <memory>

#include "ulibfs/base/checksum.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

constexpr size_t kHeaderWords = sizeof(JournalHeader) / sizeof(uint64_t);
constexpr size_t kSealedFrom = offsetof(JournalHeader, words) / sizeof(uint64_t);
constexpr VirtualRange kBorrowedJournal{kJournalAddress + kJournalBytes,
                                        kMaxJournalBytes - kJournalBytes};
// A replay uses this process's memory, which a fork is copying.
constexpr Error kPaused{EAGAIN};

uint64_t SealOf(const std::vector<uint64_t>& record) {
  return Seal(Checksum(&record[kSealedFrom], (record.size() - kSealedFrom) * sizeof(uint64_t)));
}

// Only inode slots, records and partitions ever gain or lose memory.
bool MayRelease(VirtualRange range) {
  const Interval bytes{Raw(range.start), Raw(range.start) + range.bytes};
  return bytes.begin >= Raw(kInodeTableAddress) && bytes.end <= kVirtualBytes &&
         bytes.Within({Raw(kJournalAddress), kMaxFileBytes}).empty();
}

}  // namespace

Result<Transaction> Journal::Begin() {
  while (true) {
    const Status locked = shared_.lock.Lock([this] { return Repair(); });
    if (locked.ok()) [[likely]] {
      if (!paused_.load(std::memory_order_acquire)) return Transaction(this);
      shared_.lock.Unlock();
    } else if (locked.code() != kPaused.code) {
      return locked.error();
    }
    while (paused_) sched_yield();
  }
}

// After a failure the sequence counter stays odd, which sends readers to the lock as well.
Status Journal::Repair() {
  if (paused_.load(std::memory_order_acquire)) return kPaused;
  shared_.sequence.BeginChange();
  // However this ends, it leaves nothing staged for this process's next transaction.
  const auto reset = [](Journal* journal) { journal->Reset(); };
  const std::unique_ptr<Journal, decltype(reset)> staging(this, reset);
  if (!memory_.Recover().ok() || !Recover().ok()) {
    return Damaged("the journal could not be replayed after a process died");
  }
  shared_.sequence.EndChange();
  return {};
}

Result<std::byte*> Journal::Stage(VirtualAddress line) {
  StagedLines::Line* staged = lines_.Find(line);
  if (staged == nullptr) {
    auto* media = TRY(memory_.Locate<StagedLines::Words>(line));
    staged = &lines_.Add(line);
    staged->media = media->data();
    staged->original = Snapshot(*media);
    std::memcpy(staged->edited.data(), staged->original.data(), kLineBytes);
  }
  return staged->edited.data();
}

Status Journal::Claim(const MemoryZone::Reservation& reservation) {
  // A range that this transaction was going to free simply stays.
  if (std::erase(releases_, reservation.range) != 0) return {};
  if (claims_ == kMaxClaims) return Error{E2BIG, "the change is too large for one transaction"};
  auto* claim = TRY(memory_.Locate<uint64_t>(kClaimsAddress + claims_ * sizeof(uint64_t)));
  claims_++;
  Persistence& persistence = memory_.persistence();
  persistence.Store(claim, PackRange(reservation.range));
  persistence.Flush(claim, sizeof(*claim), Site::kClaimFlush);
  // The claim is durable before the pages are, so that recovery can free them.
  persistence.Fence(Site::kClaimFence);
  const auto reserved = memory_.Reserve(reservation);
  if (reserved.code() == ENOSPC) return kMetadataFull;
  TRY(reserved);
  return {};
}

void Journal::BuildRecord() {
  record_.resize(kHeaderWords + lines_.size() * 9 + releases_.size());
  uint64_t* out = &record_[kHeaderWords];
  for (size_t i = 0; i < lines_.size(); i++) {
    const StagedLines::Line& line = lines_.line(i);
    const unsigned mask = line.ChangedWords();
    if (mask != 0) *out++ = Raw(lines_.address(i)) / kLineBytes << 8 | mask;
    for (unsigned rest = mask; rest != 0; rest &= rest - 1)
      *out++ = line.EditedWord(std::countr_zero(rest));
  }
  for (const VirtualRange range : releases_) *out++ = kReleaseEntry | PackRange(range);
  record_.resize(out - record_.data());
  const JournalHeader header{0, 0, record_.size() - kHeaderWords, swap_ ? 1U : 0U};
  std::memcpy(record_.data(), &header, sizeof(header));
  record_[0] = SealOf(record_);
}

Status Journal::WriteRecord(Site flush, Site fence) {
  // Whole lines go round the cache, and so need not be read first.
  record_.resize(AlignUp(record_.size(), kLineBytes / sizeof(uint64_t)));
  const uint64_t bytes = record_.size() * sizeof(uint64_t);
  if (bytes > kMaxJournalBytes) return Error{E2BIG, "the change is too large for one transaction"};
  if (bytes > kJournalBytes) TRY(memory_.Reserve({{kJournalAddress, AlignUp(bytes, kPageBytes)}}));
  TRY(memory_.Write(kJournalAddress, record_.data(), bytes, flush));
  // The commit point: the record is durable before any line changes.
  memory_.persistence().Fence(fence);
  return {};
}

// A pswap is a commit point of its own, so it needs the record.
bool Journal::BeginDeviceTransaction() {
  const uint64_t bytes = (kHeaderWords + releases_.size()) * sizeof(uint64_t);
  return !swap_ && bytes <= kJournalBytes &&
         memory_.persistence().BeginTransaction(lines_.size() + DivideUp(bytes, kLineBytes));
}

// The device makes the lines atomic, so the record keeps only what comes after them, if anything.
Status Journal::WriteReleases() {
  if (releases_.empty()) {
    record_.clear();
    return {};
  }
  record_.erase(record_.begin() + kHeaderWords, record_.end() - releases_.size());
  record_[kSealedFrom] = releases_.size();
  record_[0] = SealOf(record_);
  const Status written =
      memory_.Write(kJournalAddress, record_.data(), record_.size() * sizeof(uint64_t),
                    Site::kJournalRecordFlush);
  if (!written.ok()) memory_.persistence().Fence(Site::kJournalRecordFence);
  return written;
}

Status Journal::Commit() {
  for (uint64_t claim = 0; claim < claims_; claim += kLineBytes / sizeof(uint64_t)) {
    std::memset(TRY(Stage(kClaimsAddress + claim * sizeof(uint64_t))), 0, kLineBytes);
  }
  BuildRecord();
  if (record_.size() == kHeaderWords && !swap_) {
    Reset();
    return {};
  }
  if (header_ == nullptr) header_ = TRY(memory_.Locate<JournalHeader>(kJournalAddress));
  // Readers must not pass a record whose writer has died: it would take effect after they looked.
  shared_.sequence.BeginChange();
  const Status written = BeginDeviceTransaction()
                             ? WriteReleases()
                             : WriteRecord(Site::kJournalRecordFlush, Site::kJournalRecordFence);
  if (!written.ok()) shared_.sequence.EndChange();
  TRY(written);
  const Status swapped = swap_ ? memory_.Pswap(*swap_) : Status();
  if (swapped.ok()) {
    claims_ = 0;
  } else {
    lines_.Clear();
    releases_.clear();
  }
  const Status applied = ApplyAndRetire();
  shared_.sequence.EndChange();
  Abort();
  TRY(swapped);
  TRY(applied);
  return memory_.persistence().Health();
}

Status Journal::ApplyAndRetire() {
  Persistence& persistence = memory_.persistence();
  for (size_t i = 0; i < lines_.size(); i++) {
    const StagedLines::Line& line = lines_.line(i);
    const unsigned mask = line.ChangedWords();
    for (unsigned rest = mask; rest != 0; rest &= rest - 1) {
      const int word = std::countr_zero(rest);
      persistence.Store(line.media + word, line.EditedWord(word));
    }
    if (mask != 0) persistence.Flush(line.media, kLineBytes, Site::kJournalApplyFlush);
  }
  // The lines are durable before their record is retired. This commits a device's transaction.
  persistence.Fence(Site::kJournalApplyFence);
  if (record_.empty()) return {};
  Status status;
  for (const VirtualRange range : releases_) {
    if (status.ok()) status = memory_.Release(range);
  }
  // No fence: a replay is harmless until something else changes these lines, and whatever does so
  // fences first. The unlock, a locked instruction, orders this flush for other cores.
  constexpr StagedLines::Words kRetired{};
  persistence.Copy(header_, kRetired.data(), kLineBytes, Site::kJournalRetireFlush);
  // The flag is clear on the media before another record can depend on it.
  if (swap_) persistence.Fence(Site::kJournalRetireFence);
  if (status.ok() && record_.size() * sizeof(uint64_t) > kJournalBytes) {
    status = ReturnBorrowedPages();
  }
  return status;
}

Status Journal::ReturnBorrowedPages() { return memory_.Release(kBorrowedJournal); }

Status Journal::DropClaims() {
  auto* claims = TRY(memory_.Locate<uint64_t>(kClaimsAddress));
  for (uint64_t* claim = claims; claim < claims + claims_; claim++) {
    if (*claim == 0) continue;
    if (!MayRelease(UnpackRange(*claim))) return Damaged("the journal has a bad claim");
    TRY(memory_.Release(UnpackRange(*claim)));
    memory_.persistence().Store(claim, uint64_t{0});
    memory_.persistence().Flush(claim, sizeof(*claim), Site::kClaimDropFlush);
  }
  return {};
}

void Journal::Reset() {
  lines_.Clear();
  releases_.clear();
  swap_.reset();
  claims_ = 0;
}

void Journal::Abort() {
  if (claims_ != 0 && !DropClaims().ok()) shared_.lock.RequireRepair();
  Reset();
}

// Returns whether the journal holds a committed record.
Result<bool> Journal::LoadRecord() {
  const JournalHeader header = Snapshot(*header_);
  record_.assign(kHeaderWords, 0);
  if (header.seal == 0 || header.words > memory_.bytes() / sizeof(uint64_t)) return false;
  const uint64_t bytes = sizeof(header) + header.words * sizeof(uint64_t);
  if (bytes > kMaxJournalBytes || TRY(memory_.BackedBytes(kJournalAddress, bytes)) != bytes) {
    return false;
  }
  record_.resize(bytes / sizeof(uint64_t));
  TRY(memory_.Read(kJournalAddress, record_.data(), bytes));
  return SealOf(record_) == header.seal && (header.needs_swap == 0 || header.swapped == 1);
}

Status Journal::StageRecord() {
  const Error bad_entry = Damaged("the journal has a bad entry");
  for (size_t at = kHeaderWords; at < record_.size();) {
    const uint64_t entry = record_[at++];
    if ((entry & kReleaseEntry) != 0) {
      if (!MayRelease(UnpackRange(entry))) return bad_entry;
      releases_.push_back(UnpackRange(entry));
      continue;
    }
    const VirtualAddress line{(entry >> 8) * kLineBytes};
    const size_t next = at + std::popcount(entry & 0xff);
    if (Raw(line) < kPageBytes || Raw(line) >= kVirtualBytes || next > record_.size()) {
      return bad_entry;
    }
    // A line whose page is gone was freed by this very record.
    if (TRY(memory_.Translate(line)).data != nullptr) {
      std::byte* edited = TRY(Stage(line));
      for (size_t word = 0; word < 8; word++) {
        if ((entry >> word & 1) == 0) continue;
        std::memcpy(edited + word * sizeof(uint64_t), &record_[at], sizeof(uint64_t));
        // A killed writer may have stored the word and not flushed it, so write it again.
        lines_.Find(line)->original[word] = ~record_[at++];
      }
    }
    at = next;
  }
  return {};
}

Status Journal::Recover() {
  Reset();
  header_ = TRY(memory_.Locate<JournalHeader>(kJournalAddress));
  if (header_->seal != 0 || header_->swapped != 0) {
    if (TRY(LoadRecord())) {
      const Status staged = StageRecord();
      if (!staged.ok()) Reset();
      TRY(staged);
      // A killed writer may have left its record in the cache alone.
      TRY(WriteRecord(Site::kJournalRewriteFlush, Site::kJournalRewriteFence));
    }
    swap_.emplace();  // so that the flag is cleared as well
    const Status applied = ApplyAndRetire();
    Reset();
    TRY(applied);
  } else {
    // A killed writer may have retired its record in the cache alone. After a power cut it would
    // be replayed over whatever has changed its lines since.
    memory_.persistence().Flush(header_, sizeof(*header_), Site::kJournalRewriteFlush);
    memory_.persistence().Fence(Site::kJournalRewriteFence);
  }
  TRY(ReturnBorrowedPages());
  claims_ = kMaxClaims;
  const Status dropped = DropClaims();
  Reset();
  return dropped;
}

Status Transaction::Write(VirtualAddress address, const std::byte* from, uint64_t bytes) {
  for (uint64_t done = 0; done < bytes;) {
    const uint64_t part = std::min(bytes - done, kLineBytes - Raw(address + done) % kLineBytes);
    std::byte* to = TRY(Edit<std::byte>(address + done));
    if (from != nullptr) {
      std::memcpy(to, from + done, part);
    } else {
      std::memset(to, 0, part);
    }
    done += part;
  }
  return {};
}

void Transaction::Pswap(VirtualRange a, VirtualAddress b) {
  MSSDFS_CHECK(!journal_->swap_);
  journal_->swap_ = {a, b, kJournalAddress + offsetof(JournalHeader, swapped)};
}

}  // namespace mssdfs
