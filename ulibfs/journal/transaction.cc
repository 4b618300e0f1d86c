#include "ulibfs/journal/transaction.h"

#include <bit>
#include <functional>
#include <vector>

namespace mssdfs {
namespace {

// RunTransaction never returns this.
constexpr Error kOutOfOrder{EDEADLK, "a lock was wanted out of order"};

}  // namespace

// ---- Locks ----

void Transaction::NoteHeld(MetadataLock& lock) {
  held_.push_back(&lock);
  last_ = std::max(last_, &lock, std::less<>());
  if (journal_ != kNoJournal) NoteJournalIn(lock);
}

// Where a fence is an msync, it covers every thread's stores and costs too much to spend on each
// retirement. There it is put off until the lock passes to another journal.
void Transaction::NoteJournalIn(MetadataLock& lock) {
  const uint64_t last_use = lock.journal_use.load(std::memory_order_relaxed);
  fence_is_owed_ |= last_use != 0 && JournalLock::IndexOf(last_use) != journal_;
  lock.journal_use.store(
      JournalLock::Use(journal_, journal_lock().progress.load(std::memory_order_relaxed)),
      std::memory_order_release);
}

Status Transaction::Acquire(MetadataLock& lock) {
  if (journal_ == kNoJournal && std::less<>()(last_, &lock)) {
    held_.reserve(held_.size() + 1);
    TRY(journals_.Lock(lock));
    NoteHeld(lock);
    return {};
  }
  if (TRY(TryLock(lock))) return {};
  wanted_ = &lock;
  return kOutOfOrder;
}

Result<bool> Transaction::TryLock(MetadataLock& lock) {
  if (Holds(lock)) return true;
  held_.reserve(held_.size() + 1);
  if (!lock.mutex.TryLock([] { return Status(kLockBusy); }).ok()) [[unlikely]] {
    const Patience none(0);
    const Status locked = journals_.Lock(lock);
    if (locked.code() == kLockBusy.code) return false;
    TRY(locked);
  }
  NoteHeld(lock);
  return true;
}

// The store is ordered before the caller's look at the open files. See OpenFiles::AddIfThere.
Status Transaction::LockInDoubt(InodeNumber inode) {
  TRY(LockInode(inode));
  std::atomic<InodeNumber>& doubted = journals_.LockOf(inode).in_doubt;
  const InodeNumber before = doubted.load(std::memory_order_relaxed);
  doubted = before == InodeNumber::kNone || before == inode ? inode : MetadataLock::kSeveral;
  return {};
}

Result<uint32_t> Transaction::LockSomeGroup() {
  const uint32_t own = affinity().place();
  for (uint32_t tried = 0; tried < journals_.groups(); tried++) {
    const uint32_t group = (own + tried) & (journals_.groups() - 1);
    // What is made here will soon need pages, and a stopped process may have only that lock.
    if (memory_.IsBusy(group) && !Holds(locks().groups[group])) continue;
    if (!TRY(TryLock(locks().groups[group]))) continue;
    if (group != own) affinity().MoveTo(group);
    return group;
  }
  TRY(Lock(locks().groups[own]));
  return own;
}

Status Transaction::StartOver() {
  if (lacks_room_) return MakeRoom();
  std::vector<MetadataLock*> all(held_.begin(), held_.end());
  all.push_back(std::exchange(wanted_, nullptr));
  std::ranges::sort(all, std::less<>());
  End();
  for (MetadataLock* lock : all) TRY(Lock(*lock));
  return {};
}

void Transaction::End() {
  Abort();
  for (MetadataLock* lock : held_) {
    if (abandoned_) {
      lock->mutex.RequireRepair();
    } else {
      lock->in_doubt.store(InodeNumber::kNone, std::memory_order_release);
    }
    lock->mutex.Unlock();
  }
  held_.clear();
  last_ = nullptr;
  abandoned_ = false;
}

// ---- Staging ----

Result<std::byte*> Transaction::Stage(VirtualAddress line) {
  if (StagedLines::Line* staged = lines_.Find(line)) return staged->edited.data();
  auto* media = reinterpret_cast<StagedLines::Words*>(Locate(line));
  if (media == nullptr) [[unlikely]] {
    return StageSlowly(line);
  }
  const StagedLines::Words original = Snapshot(*media);
  if (!memory_.NothingEvictedSince(lookups_)) [[unlikely]] {
    return StageSlowly(line);
  }
  return lines_.Add(line, original, media->data()).edited.data();
}

[[gnu::noinline]] Result<std::byte*> Transaction::StageSlowly(VirtualAddress line) {
  const auto original = TRY(memory_.Load<StagedLines::Words>(line));
  has_evicted_lines_ = true;
  return lines_.Add(line, original, nullptr).edited.data();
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

Status Transaction::Reserve(const MemoryZone::Reservation& reservation) {
  // A range that this transaction was going to free simply stays.
  VirtualRange* const kept = std::remove(releases_.begin(), releases_.end(), reservation.range);
  if (kept != releases_.end()) {
    releases_.resize(kept - releases_.begin());
    return {};
  }
  TRY(TakeJournal());
  // An evictor may have chosen pages that were here before.
  if (locks().leaving.any()) locks().leaving.Keep(reservation.range);
  TRY(journals_[journal_].Claim(claims_, reservation.range));
  claims_++;
  const auto reserved = memory_.Reserve(reservation);
  if (reserved.code() == ENOSPC) return kMetadataFull;
  TRY(reserved);
  return {};
}

void Transaction::SetSwap(VirtualRange a, VirtualAddress b, JournalLock::Stage stage) {
  MSSDFS_CHECK(!swap_);
  swap_ = {a, b, {}};
  swap_stage_ = stage;
}

// ---- Committing ----

Status Transaction::TakeJournal() {
  if (abandoned_) return Damaged("an earlier change could not be finished");
  if (journal_ != kNoJournal) return {};
  journal_ = TRY(journals_.TakeJournal());
  for (MetadataLock* lock : held_) NoteJournalIn(*lock);
  return {};
}

void Transaction::SetStage(JournalLock::Stage stage) const {
  std::atomic<uint64_t>& progress = journal_lock().progress;
  const uint64_t holding =
      AlignDown(progress.load(std::memory_order_relaxed), JournalLock::kStages);
  progress.store(holding + stage, std::memory_order_release);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

template <typename Visit>
void Transaction::ForEachInodeLock(const Visit& visit) const {
  for (MetadataLock* lock : held_) {
    if (std::less<>()(lock, &locks().outer_space)) visit(*lock);
  }
}

Status Transaction::Commit() {
  if (must_start_over()) return kOutOfOrder;
  const Status status = CommitRecord();
  Abort();
  return status;
}

[[gnu::always_inline]] inline bool Transaction::LinesAreOpen() const {
  const Seals* const seals = memory_.seals();
  for (size_t i = 0; seals != nullptr && i < lines_.size(); i++) {
    const Interval pages = memory_.ZonePagesOf(lines_.line(i).media, 1);
    if (!pages.empty() && !seals->IsOpen(pages.begin)) return false;
  }
  return true;
}

// It comes after the journal is taken, for which a sealer waits.
[[gnu::noinline]] Status Transaction::UnsealLines() const {
  Seals::Unsealing unsealing(*memory_.seals());
  for (size_t i = 0; i < lines_.size(); i++) {
    if (lines_.line(i).ChangedWords() == 0) continue;
    const Interval pages = memory_.ZonePagesOf(lines_.line(i).media, 1);
    if (!pages.empty() && !unsealing.AddIfSound({pages.begin, lines_.address(i)}))
      return kDamagedMetadata;
  }
  unsealing.Finish();
  return {};
}

[[gnu::always_inline]] inline Status Transaction::CommitRecord() {
  // Before the journal is taken, since it may read flash.
  if (has_evicted_lines_) [[unlikely]] {
    TRY(PageInLines());
  }
  for (uint64_t claim = 0; claim < claims_; claim += kLineBytes / sizeof(uint64_t))
    std::memset(TRY(Stage(journals_[journal_].ClaimAddress(claim))), 0, kLineBytes);
  const auto condition = swap_ ? Record::Condition::kSwapped : Record::Condition::kNone;
  Record record;
  record.Build(lines_, {releases_.begin(), releases_.end()}, condition);
  if (record.empty() && !swap_) return {};
  TRY(TakeJournal());
  if (locks().leaving.any() || !memory_.NothingEvictedSince(lookups_) || has_evicted_lines_ ||
      releases_metadata_ || moves_metadata_) [[unlikely]] {
    const size_t lines = lines_.size();
    TRY(SecurePages());
    if (lines_.size() != lines)
      record.Build(lines_, {releases_.begin(), releases_.end()}, condition);
  }
  if (!LinesAreOpen()) [[unlikely]] {
    TRY(UnsealLines());
  }
  const Journal journal = journals_[journal_];
  TRY(journal.Fits(record) || journal_ == journals_.main() ? CommitThrough(journal, record)
                                                           : CommitThroughMainJournal(record));
  return memory_.persistence().Health();
}

// The group's journal stays locked too: it has the claims, and the other locks name it.
[[gnu::noinline]] Status Transaction::CommitThroughMainJournal(Record& record) {
  TRY(journals_.TakeMainJournal());
  journal_lock().overflowed = true;
  const Status status = CommitThrough(journals_[journals_.main()], record);
  if (abandoned_) {
    RobustMutex& main = locks().journals[journals_.main()].mutex;
    main.RequireRepair();
    main.Unlock();
  } else {
    journal_lock().overflowed = false;
    journals_.ReturnJournal(journals_.main());
  }
  return status;
}

Status Transaction::CommitThrough(const Journal& journal, Record& record) {
  Persistence& persistence = memory_.persistence();
  const bool defers_fence = persistence.fences_all_threads();
  if (defers_fence && (std::exchange(fence_is_owed_, false) || journal_lock().overflowed))
    persistence.Fence(Site::kJournalRetireFence);

  // Readers must not pass a record whose writer has died: it would take effect after they looked.
  ForEachInodeLock([](MetadataLock& lock) { lock.sequence.BeginChange(); });
  Status status = WriteRecord(journal, record);
  const bool written = status.ok();
  if (written && swap_) status = SwapPages(journal);
  if (status.ok()) {
    ApplyLines();
  } else {
    releases_.clear();
  }
  ForEachInodeLock([](MetadataLock& lock) { lock.sequence.EndChange(); });
  if (!written || (record.empty() && !swap_)) return status;

  Status retired = journal.Retire({releases_.begin(), releases_.end()});
  // The record is gone for good before another journal's can change its lines, and so is the flag
  // before another record depends on it.
  if (!defers_fence || swap_ || journal_lock().overflowed)
    persistence.Fence(Site::kJournalRetireFence);
  if (retired.ok() && !journal.Fits(record)) retired = journal.ReturnBorrowedPages();
  abandoned_ = retired.code() == kLockBusy.code;
  return status.ok() ? retired : status;
}

// A device that makes the lines atomic needs a record only of what comes after them, if anything.
// But a pswap is a commit point of its own, and so needs the whole record.
Status Transaction::WriteRecord(const Journal& journal, Record& record) {
  Persistence& persistence = memory_.persistence();
  const uint64_t rest = sizeof(JournalHeader) + releases_.size() * sizeof(uint64_t);
  if (!swap_ && rest <= kGroupJournalBytes &&
      persistence.BeginTransaction(lines_.size() + DivideUp(rest, kLineBytes))) {
    SetStage(JournalLock::kUnknown);
    record.Build({}, {releases_.begin(), releases_.end()}, Record::Condition::kNone);
    const Status written = record.empty() ? Status() : journal.Write(record);
    if (!written.ok()) persistence.Fence(Site::kJournalRecordFence);
    return written;
  }
  TRY(journal.Write(record));
  // The commit point: the record is durable before any line changes.
  persistence.Fence(Site::kJournalRecordFence);
  if (!swap_) SetStage(JournalLock::kApplying);
  return {};
}

Status Transaction::SwapPages(const Journal& journal) {
  journal_lock().moved_from.store(PackRange(swap_->a), std::memory_order_relaxed);
  journal_lock().moved_to.store(swap_->b, std::memory_order_relaxed);
  SetStage(swap_stage_);
  // Nobody could read the file if this gave up half way.
  const Patience endless(Patience::kEndless);
  swap_->flag = journal.swap_flag();
  TRY(memory_.Pswap(*swap_));
  SetStage(JournalLock::kApplying);
  return {};
}

void Transaction::ApplyLines() {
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
  claims_ = 0;
}

void Transaction::Abort() {
  if (journal_ != kNoJournal) {
    if (claims_ != 0 && !abandoned_) abandoned_ = !journals_[journal_].DropClaims(claims_).ok();
    if (abandoned_) {
      journal_lock().mutex.RequireRepair();
      journal_lock().mutex.Unlock();
    } else {
      journals_.ReturnJournal(journal_);
    }
    journal_ = kNoJournal;
  }
  lines_.Clear();
  walks_ = 0;
  lookups_ = memory_.BeginLookups();
  has_evicted_lines_ = releases_metadata_ = moves_metadata_ = false;
  releases_.clear();
  swap_.reset();
  claims_ = 0;
}

}  // namespace mssdfs
