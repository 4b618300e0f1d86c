#include "ulibfs/journal/journal_set.h"

#include <deque>

namespace mssdfs {

// A record is retired before its locks are released, so no two have a word in common, and they can
// be replayed in any order. But one may clear another journal's claims.
Status JournalSet::Recover() const {
  for (uint32_t index = 0; index <= main_; index++) {
    (*this)[index].FlushClaims();
    TRY((*this)[index].Replay());
  }
  for (uint32_t index = 0; index <= main_; index++) TRY((*this)[index].DropClaims());
  return {};
}

Status JournalSet::RepairAbandoned() const {
  for (uint32_t index = 0; index <= main_; index++)
    TRY(locks_.journals[index].mutex.RepairIfAbandoned([&] { return RepairJournal(index); }));
  return {};
}

// It only watches, since a thread that found its journal taken would move to another group.
Status JournalSet::AwaitHolders() const {
  constexpr int kPauses = 512;
  for (uint32_t index = 0; index <= main_; index++) {
    JournalLock& lock = locks_.journals[index];
    const uint64_t holding = lock.progress / JournalLock::kStages;
    std::optional<WaitNote> note;
    for (int pause = 0; lock.mutex.Busy() && lock.progress / JournalLock::kStages == holding;
         pause++) {
      if (pause == kPauses) note.emplace(&lock.mutex);
      if (pause < kPauses) {
        __builtin_ia32_pause();
      } else if (lock.mutex.Abandoned()) {
        TRY(lock.mutex.RepairIfAbandoned([&] { return RepairJournal(index); }));
      } else if (!Patience::Nap()) {
        return kLockBusy;
      }
    }
  }
  return {};
}

uint64_t JournalSet::EndHolding(uint32_t index) const {
  std::atomic<uint64_t>& progress = locks_.journals[index].progress;
  const uint64_t ended = progress.load(std::memory_order_relaxed) / JournalLock::kStages + 1;
  progress.store(ended * JournalLock::kStages, std::memory_order_release);
  return ended;
}

// It needs none of the dead owner's other locks: whoever takes one of those waits for this.
Status JournalSet::RepairJournal(uint32_t index) const {
  JournalLock& lock = locks_.journals[index];
  lock.progress = AlignDown(lock.progress, JournalLock::kStages) + JournalLock::kUnknown;
  const Status repaired = [&]() -> Status {
    TRY(memory_.RepairAbandoned());
    if (lock.overflowed) {
      TRY(TakeMainJournal());
      ReturnJournal(main_);
      lock.overflowed = false;
    }
    const Journal journal = (*this)[index];
    journal.FlushClaims();
    TRY(journal.Replay());
    return journal.DropClaims();
  }();
  if (repaired.code() == kLockBusy.code) return repaired;
  if (!repaired.ok()) return Damaged("the journal could not be replayed after a process died");
  EndHolding(index);
  return {};
}

// After a failure the sequence counter stays as it is, and if odd sends readers to the lock too.
Status JournalSet::Repair(MetadataLock& lock) const {
  const uint64_t use = lock.journal_use;
  const uint32_t index = JournalLock::IndexOf(use);
  // It cannot simply take the journal, whose next holder may be this very thread.
  while (use != 0 && JournalLock::Use(index, locks_.journals[index].progress) == use) {
    RobustMutex& journal = locks_.journals[index].mutex;
    if (journal.Abandoned()) {
      TRY(journal.RepairIfAbandoned([&] { return RepairJournal(index); }));
    } else if (!Patience::Nap()) {
      return kLockBusy;
    }
  }
  lock.sequence.EndChange();
  lock.in_doubt = InodeNumber::kNone;
  return {};
}

// The main journal is only ever taken beside a group's.
Status JournalSet::WithAllHeld(FunctionRef<Status()> work) const {
  std::deque<RobustGuard> guards;
  for (uint32_t index = 0; index <= main_; index++) {
    RobustMutex& journal = locks_.journals[index].mutex;
    TRY(journal.Lock([&] { return RepairJournal(index); }));
    guards.emplace_back(journal, std::adopt_lock);
  }
  return work();
}

Result<uint32_t> JournalSet::TakeJournal() const {
  if (groups_ == 1) {
    TRY(TakeMainJournal());
    return main_;
  }
  Affinity& thread = affinity();
  const uint64_t progress =
      locks_.journals[thread.place()].progress.load(std::memory_order_relaxed);
  thread.MoveOnIfShared(progress / JournalLock::kStages, groups_);
  const uint32_t own = thread.place();
  // A journal that needs repair is left to the slow way, since the repair may have to wait.
  if (locks_.journals[own].mutex.TryLock([] { return Status(kLockBusy); }).ok()) [[likely]] {
    return own;
  }
  return TakeAnyJournal(own);
}

[[gnu::noinline]] Result<uint32_t> JournalSet::TakeAnyJournal(uint32_t first) const {
  std::optional<WaitNote> note;
  do {
    const Patience none(0);
    for (uint32_t tried = 0; tried < groups_; tried++) {
      const uint32_t index = (first + tried) % groups_;
      const Status taken =
          locks_.journals[index].mutex.TryLock([&] { return RepairJournal(index); });
      if (taken.code() == kLockBusy.code) continue;
      TRY(taken);
      affinity().MoveTo(index);
      return index;
    }
    if (!note) note.emplace(&locks_.journals[first].mutex);
  } while (Patience::Nap());
  return kLockBusy;
}

void JournalSet::ReturnJournal(uint32_t index) const {
  const uint64_t holdings = EndHolding(index);
  if (index != main_) affinity().NoteVisit(index, holdings);
  locks_.journals[index].mutex.Unlock();
}

}  // namespace mssdfs
