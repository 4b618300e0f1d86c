#include "ulibfs/journal/inode_reads.h"

#include <vector>

#include "ulibfs/device/memory/overlay.h"
#include "ulibfs/journal/transaction.h"

namespace mssdfs {
namespace {

// Returns false if the journal has no committed record.
bool ShowRecord(const MemoryZone& memory, const JournalPlace& place, Record& record,
                Overlay& overlay) {
  const Result<bool> loaded = record.Load(memory, place);
  if (!loaded.ok() || !*loaded) return false;
  std::vector<Overlay::Patch> patches;
  const auto patch = [&](VirtualAddress address, const uint64_t* value) {
    patches.push_back({address, reinterpret_cast<const std::byte*>(value), sizeof(*value)});
    return Status();
  };
  std::vector<VirtualRange> released;
  if (!record.ForEachEntry(patch, [&](VirtualRange range) { released.push_back(range); }).ok())
    return false;
  overlay.Show(std::move(patches), std::move(released));
  return true;
}

JournalPlace PlaceOfRecord(const JournalSet& journals, uint32_t index) {
  return journals.PlaceOf(journals.locks().journals[index].overflowed ? journals.main() : index);
}

// Makes the overlay show a state that is whole, or returns false.
bool ShowStage(const JournalSet& journals, uint32_t index, uint64_t stage, ReadScope scope,
               Record& record, Overlay& overlay) {
  const JournalLock& journal = journals.locks().journals[index];
  // A dead writer's change must be seen to have happened, or never happen.
  if (stage == JournalLock::kUnknown || journal.mutex.Abandoned()) return false;
  if (stage == JournalLock::kUnchanged) return true;
  if (ShowRecord(journals.memory(), PlaceOfRecord(journals, index), record, overlay)) return true;
  // No line changes before the pswap is over.
  if (scope == ReadScope::kInodeAlone && stage != JournalLock::kApplying) return true;
  // Where the MMU translates, a page could move away between the walk and the load.
  if (stage != JournalLock::kMoving || journals.memory().shows_addresses()) return false;
  overlay.ShowUnmoved({UnpackRange(journal.moved_from), journal.moved_to, {}});
  return true;
}

// A commit that is running takes about a microsecond.
bool ReadBetweenCommits(const Sequence& sequence, FunctionRef<void()> read) {
  constexpr int kPauses = 128;
  int reads_left = 3;
  for (int pause = 0; pause < kPauses && reads_left != 0; pause++) {
    const uint64_t version = sequence.BeginRead();
    if (Sequence::Changing(version)) {
      __builtin_ia32_pause();
      continue;
    }
    read();
    if (sequence.Unchanged(version)) return true;
    reads_left--;
  }
  return false;
}

}  // namespace

bool TryReadPastCommit(const JournalSet& journals, InodeNumber inode, FunctionRef<void()> read,
                       ReadScope scope) {
  const MetadataLock& lock = journals.LockOf(inode);
  const uint64_t version = lock.sequence.BeginRead();
  Record record;
  Overlay overlay(journals.memory());
  const uint64_t use = lock.journal_use;
  if (use == 0) {
    read();
    return lock.sequence.Unchanged(version);
  }
  const uint32_t index = JournalLock::IndexOf(use);
  const std::atomic<uint64_t>& progress = journals.locks().journals[index].progress;
  const uint64_t seen = progress;
  // Otherwise the writer has died, and its journal has been replayed.
  const bool under_way = JournalLock::Use(index, seen) == use;
  const uint64_t stage = seen % JournalLock::kStages;
  if (under_way && Sequence::Changing(version)) {
    if (!ShowStage(journals, index, stage, scope, record, overlay)) return false;
  } else if (under_way && stage >= JournalLock::kApplying) {
    // The lines are in place, but until the record is retired its pages may not have gone.
    ShowRecord(journals.memory(), PlaceOfRecord(journals, index), record, overlay);
  }
  read();
  return lock.sequence.Unchanged(version) && (!under_way || progress == seen);
}

Status ReadPastCommits(const JournalSet& journals, InodeNumber inode, FunctionRef<void()> read,
                       ReadScope scope) {
  MetadataLock& lock = journals.LockOf(inode);
  // The lock's repair stores to the zone, and so must not see an outer read's overlay.
  const Overlay nothing(journals.memory());
  while (!ReadBetweenCommits(lock.sequence, read)) {
    if (!lock.mutex.Abandoned() && TryReadPastCommit(journals, inode, read, scope)) break;
    // The writers are too quick for this read, or one has died. But the next may yet stop.
    const Patience brief(1);
    Transaction still(journals);
    const Status locked = still.Lock(lock);
    if (locked.code() == kLockBusy.code) continue;
    TRY(locked);
    read();
    break;
  }
  return {};
}

}  // namespace mssdfs
