#ifndef ULIBFS_JOURNAL_JOURNAL_H_
#define ULIBFS_JOURNAL_JOURNAL_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/logs.h"
#include "ulibfs/journal/memory_reserve.h"
#include "ulibfs/journal/staged_lines.h"

namespace mssdfs {

class Transaction;

// The redo journal through which all metadata changes, but for an inode's data_end and times.
class Journal {
 public:
  // Write-back needs a little memory before it can free any, and so may an overwrite on flash.
  static constexpr uint64_t kLastBytes = 48 * kPageBytes;

  struct Shared {
    // The metadata lock. It guards the journal and what is journalled, and flash that is held.
    // Lock order: inode locks, the metadata lock, a lane, the page table's lock.
    alignas(kLineBytes) RobustMutex lock;
    alignas(kLineBytes) Sequence sequence;
  };

  Journal(MemoryZone& memory, const MemoryReserve& reserve, Shared& shared)
      : memory_(memory), reserve_(reserve), shared_(shared) {}

  // Takes the metadata lock, first finishing or undoing what a dead owner left. The caller may
  // hold inode locks, but no later lock in the order above.
  Result<Transaction> Begin();

  // Keeps this process's other threads from beginning, from the end of `locked` until Resume. So
  // fork() copies whatever the lock guards in one piece, and stalls no other process.
  void Pause(const Transaction& /*locked*/) { paused_ = true; }
  void Resume() { paused_ = false; }

  // Returns the free memory that only a transaction with UseLastPages may take. It needs no lock.
  uint64_t KeptBytes() const { return kLastBytes + reserve_.bytes(); }

  // Replays the record. The page table must be recovered, and nobody else may use the journal.
  Status Recover();

  // Runs `read`, which reads journalled metadata, as if no commit ran beside it. The caller must
  // not hold the metadata lock, which this may take.
  template <typename Read>
  auto ReadConsistently(const Read& read) -> decltype(read());

 private:
  friend class Transaction;

  Status Repair();
  Result<std::byte*> Stage(VirtualAddress line);
  Status Claim(const MemoryZone::Reservation& reservation);
  Status Commit();
  void Abort();

  void BuildRecord();
  Status WriteRecord(Site flush, Site fence);
  bool BeginDeviceTransaction();
  Status WriteReleases();
  Status ApplyAndRetire();
  Status ReturnBorrowedPages();
  Status DropClaims();
  void Reset();
  Result<bool> LoadRecord();
  Status StageRecord();

  MemoryZone& memory_;
  const MemoryReserve& reserve_;
  Shared& shared_;
  std::atomic<bool> paused_{false};
  // The open transaction.
  StagedLines lines_;
  std::vector<VirtualRange> releases_;
  std::optional<MemoryZone::Swap> swap_;
  uint64_t claims_ = 0;
  std::vector<uint64_t> record_;
  JournalHeader* header_ = nullptr;
};

// Holds the metadata lock. Changes are private until Commit, which may be called many times;
// whatever is uncommitted at the end is undone.
class Transaction {
 public:
  Transaction() = default;
  Transaction(Transaction&& other) noexcept : journal_(std::exchange(other.journal_, nullptr)) {}
  Transaction& operator=(Transaction&& other) noexcept {
    std::swap(journal_, other.journal_);
    return *this;
  }
  ~Transaction() {
    if (journal_ == nullptr) return;
    journal_->Abort();
    journal_->shared_.lock.Unlock();
  }

  // T is made of whole words and lies within one line. Load sees this transaction's edits.
  template <typename T>
  Result<T> Load(VirtualAddress address) const {
    const uint64_t within = Raw(address) % kLineBytes;
    const auto* staged = journal_->lines_.Find(VirtualAddress{Raw(address) - within});
    if (staged == nullptr) return journal_->memory_.Load<T>(address);
    T value;
    std::memcpy(&value, staged->edited.data() + within, sizeof(T));
    return value;
  }
  // The pointer is good until Commit. Only the words that change are logged and written.
  template <typename T>
  Result<T*> Edit(VirtualAddress address) {
    static_assert(sizeof(T) <= kLineBytes);
    const uint64_t within = Raw(address) % kLineBytes;
    return reinterpret_cast<T*>(TRY(journal_->Stage(VirtualAddress{Raw(address) - within})) +
                                within);
  }
  // Stages a copy of the bytes, or zeros if `from` is null.
  Status Write(VirtualAddress address, const std::byte* from, uint64_t bytes);

  // Gives memory at once to a range that has none. It is taken back unless Commit follows.
  Status Claim(VirtualRange range) {
    return journal_->Claim({.range = range, .keep_free_bytes = KeptBytes()});
  }
  Status ClaimZeroed(VirtualRange range) {
    return journal_->Claim({.range = range, .zero = true, .keep_free_bytes = KeptBytes()});
  }
  // Only a change that frees more than it takes, or was promised the memory, may call this.
  void UseLastPages() { uses_last_pages_ = true; }
  // Returns whether those pages are all free, or this transaction may use them.
  bool WithinLimits() const { return journal_->memory_.free_bytes() >= KeptBytes(); }
  // Frees the range's pages as part of the commit.
  void Release(VirtualRange range) {
    if (range.bytes != 0) journal_->releases_.push_back(range);
  }
  // Makes one pswap part of the commit. No line within the two ranges may be edited.
  void Pswap(VirtualRange a, VirtualAddress b);

  // It has two ordering points: the record, and then the lines.
  Status Commit() { return journal_->Commit(); }
  void Abort() { journal_->Abort(); }

 private:
  friend class Journal;
  explicit Transaction(Journal* journal) : journal_(journal) {}

  uint64_t KeptBytes() const { return uses_last_pages_ ? 0 : journal_->KeptBytes(); }

  Journal* journal_ = nullptr;
  bool uses_last_pages_ = false;
};

template <typename Read>
auto Journal::ReadConsistently(const Read& read) -> decltype(read()) {
  return shared_.sequence.ReadOptimistically(read, [&]() -> decltype(read()) {
    const Transaction lock = TRY(Begin());
    return read();
  });
}

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_JOURNAL_H_
