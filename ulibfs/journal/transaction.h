#ifndef ULIBFS_JOURNAL_TRANSACTION_H_
#define ULIBFS_JOURNAL_TRANSACTION_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <utility>

#include "ulibfs/base/small_vector.h"
#include "ulibfs/journal/journal_set.h"
#include "ulibfs/journal/staged_lines.h"

namespace mssdfs {

// A change to metadata, all or nothing. It stays private until Commit, which may be called many
// times; whatever is uncommitted at the end is undone. It keeps its locks until then.
//
// Whoever stages a line must have taken its lock first. Locks may be asked for in any order, so
// only a volume's sole user may do without RunTransaction.
class Transaction {
 public:
  explicit Transaction(const JournalSet& journals)
      : journals_(journals), memory_(journals.memory()) {}
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;
  ~Transaction() { End(); }

  const MemoryZone& memory() const { return memory_; }
  MetadataLocks& locks() const { return journals_.locks(); }
  // Waits for a lock that comes after all those held. If any other is busy, this fails, and so will
  // Commit: the transaction must start over.
  Status Lock(MetadataLock& lock) { return Holds(lock) ? Status() : Acquire(lock); }
  Status LockInode(InodeNumber inode) { return Lock(journals_.LockOf(inode)); }
  // Returns false if the lock stays busy for more than a moment.
  Result<bool> TryLock(MetadataLock& lock);
  // Locks an inode that is being made, or may be deleted. Nobody opens it until this ends.
  Status LockInDoubt(InodeNumber inode);
  // Takes the lock of the thread's allocation group, or else of any that is free, and returns it.
  Result<uint32_t> LockSomeGroup();
  Affinity& affinity() const { return journals_.affinity(); }

  // T is made of whole words and lies within one line. Load sees this transaction's edits.
  template <typename T>
  Result<T> Load(VirtualAddress address) const {
    T value{};
    if (LoadQuickly(address, value)) [[likely]] {
      return value;
    }
    return memory_.Load<T>(address);
  }
  template <typename T>
  Result<T> LoadOrZero(VirtualAddress address) const {
    T value{};
    if (LoadQuickly(address, value)) [[likely]] {
      return value;
    }
    return memory_.LoadOrZero<T>(address);
  }

  // The pointer is good until Commit. Only the words that change are logged and written.
  template <typename T>
  Result<T*> Edit(VirtualAddress address) {
    static_assert(sizeof(T) <= kLineBytes);
    const uint64_t within = Raw(address) % kLineBytes;
    return reinterpret_cast<T*>(TRY(Stage(VirtualAddress{Raw(address) - within})) + within);
  }
  // Stages a copy of the bytes, or zeros if `from` is null.
  Status Write(VirtualAddress address, const std::byte* from, uint64_t bytes);

  // Gives memory at once to a range that is in neither zone. It is taken back unless Commit
  // follows.
  Status Claim(VirtualRange range) {
    return Reserve({.range = range, .keep_free_bytes = KeptBytes()});
  }
  Status ClaimZeroed(VirtualRange range) {
    return Reserve({.range = range, .zero = true, .keep_free_bytes = KeptBytes()});
  }
  // Only a change that frees more than it takes, or was promised the memory, may call this.
  void UseLastPages() { uses_last_pages_ = true; }
  bool uses_last_pages() const { return uses_last_pages_; }
  // Returns whether those pages are all free, or this transaction may use them.
  bool WithinLimits() const { return memory_.HasFreeBytes(KeptBytes()); }
  // Returns whether anybody could claim this much.
  bool HasRoomFor(uint64_t bytes) const {
    return memory_.HasFreeBytes(journals_.KeptBytes() + bytes);
  }
  // Frees the range's pages, in both zones, as part of the commit.
  void Release(VirtualRange range) {
    ReleaseData(range);
    releases_metadata_ |= range.bytes != 0;
  }
  // The same for a file's data, which is never evicted in that way.
  void ReleaseData(VirtualRange range) {
    if (range.bytes != 0) releases_.push_back(range);
  }
  // Whether just this range is to be freed. Claiming it then makes it stay as it is.
  bool Releases(VirtualRange range) const {
    return std::find(releases_.begin(), releases_.end(), range) != releases_.end();
  }
  // Makes one pswap of data part of the commit. No line within the two ranges may be edited.
  void Pswap(VirtualRange a, VirtualAddress b) { SetSwap(a, b, JournalLock::kExchanging); }
  // The same, where `to` has no memory.
  void MoveData(VirtualRange from, VirtualAddress to) { SetSwap(from, to, JournalLock::kMoving); }
  // The same for metadata, whose copies on flash move too.
  void Move(VirtualRange from, VirtualAddress to) {
    MoveData(from, to);
    moves_metadata_ = true;
  }

  // Gives memory to an evicted page, as Commit does to those that it changes. If there is none, the
  // transaction must start over.
  Status PageIn(VirtualAddress page);

  // It has three ordering points: the record, the lines, and the record's retirement.
  Status Commit();
  void Abort();

  // Whether it could not finish or undo its change, and so leaves its locks as a dead owner would.
  bool abandoned() const { return abandoned_; }
  bool must_start_over() const { return wanted_ != nullptr || lacks_room_; }
  // Undoes what is staged, and takes the same locks and the one that was busy, in their order. Or
  // else it has other pages evicted.
  Status StartOver();

 private:
  static constexpr uint32_t kNoJournal = UINT32_MAX;

  bool Holds(const MetadataLock& lock) const {
    return std::find(held_.begin(), held_.end(), &lock) != held_.end();
  }
  Status Acquire(MetadataLock& lock);
  void NoteHeld(MetadataLock& lock);
  void NoteJournalIn(MetadataLock& lock);
  uint64_t KeptBytes() const { return uses_last_pages_ ? 0 : journals_.KeptBytes(); }
  // A change keeps returning to a few pages, which its locks keep in place unless they are evicted.
  // Returns null for one that has no memory.
  std::byte* Locate(VirtualAddress address) const {
    const uint64_t within = Raw(address) % kPageBytes;
    const VirtualAddress page{Raw(address) - within};
    for (size_t i = 0; i < std::min(walks_, pages_.size()); i++) {
      if (pages_[i].address == page) return pages_[i].data + within;
    }
    const Result<MemoryZone::Extent> extent = memory_.TranslateMetadata(page);
    if (extent->data == nullptr) [[unlikely]] {
      return nullptr;
    }
    pages_[walks_++ % pages_.size()] = {page, extent->data};
    return extent->data + within;
  }
  template <typename T>
  [[gnu::always_inline]] bool LoadQuickly(VirtualAddress address, T& value) const {
    const uint64_t within = Raw(address) % kLineBytes;
    if (const auto* staged = lines_.Find(VirtualAddress{Raw(address) - within})) {
      std::memcpy(&value, staged->edited.data() + within, sizeof(T));
      return true;
    }
    const std::byte* const media = Locate(address);
    if (media == nullptr) return false;
    value = Snapshot(*reinterpret_cast<const T*>(media));
    return memory_.NothingEvictedSince(lookups_);
  }
  Result<std::byte*> StageSlowly(VirtualAddress line);
  // transaction_paging.cc
  Status PageInLines();
  Status SecurePages();
  Status MakeRoom();
  Result<std::byte*> Stage(VirtualAddress line);
  Status Reserve(const MemoryZone::Reservation& reservation);
  void SetSwap(VirtualRange a, VirtualAddress b, JournalLock::Stage stage);

  Status TakeJournal();
  JournalLock& journal_lock() const { return locks().journals[journal_]; }
  void SetStage(JournalLock::Stage stage) const;
  template <typename Visit>
  void ForEachInodeLock(const Visit& visit) const;
  bool LinesAreOpen() const;
  Status UnsealLines() const;
  Status CommitRecord();
  Status CommitThroughMainJournal(Record& record);
  Status CommitThrough(const Journal& journal, Record& record);
  Status WriteRecord(const Journal& journal, Record& record);
  Status SwapPages(const Journal& journal);
  void ApplyLines();
  void End();

  const JournalSet& journals_;
  MemoryZone& memory_;
  SmallVector<MetadataLock*, 8> held_;
  MetadataLock* last_ = nullptr;  // of those, in their order
  MetadataLock* wanted_ = nullptr;
  uint32_t journal_ = kNoJournal;
  bool uses_last_pages_ = false;
  bool abandoned_ = false;
  bool fence_is_owed_ = false;
  bool has_evicted_lines_ = false;
  bool releases_metadata_ = false;
  bool moves_metadata_ = false;
  bool lacks_room_ = false;
  uint32_t rooms_made_ = 0;
  uint64_t lookups_ = memory_.BeginLookups();
  uint64_t claims_ = 0;
  std::optional<MemoryZone::Swap> swap_;
  JournalLock::Stage swap_stage_ = JournalLock::kExchanging;
  SmallVector<VirtualRange, 4> releases_;
  struct Page {
    VirtualAddress address;
    std::byte* data;
  };
  mutable std::array<Page, 8> pages_;
  mutable size_t walks_ = 0;
  StagedLines lines_;
};

// Returns work(transaction), which commits for itself. That may run more than once, so whatever it
// does outside the transaction, before its last commit, must bear repeating. The caller may hold
// files' locks, but no metadata lock.
template <typename Work>
auto RunTransaction(const JournalSet& journals, const Work& work)
    -> decltype(work(std::declval<Transaction&>())) {
  Transaction transaction(journals);
  while (true) {
    auto result = work(transaction);
    if (!transaction.must_start_over()) [[likely]] {
      return result;
    }
    TRY(transaction.StartOver());
  }
}

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_TRANSACTION_H_
