#ifndef ULIBFS_JOURNAL_JOURNAL_H_
#define ULIBFS_JOURNAL_JOURNAL_H_

#include <cstdint>
#include <span>

#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/journal/record.h"

namespace mssdfs {

inline constexpr Error kTransactionTooLarge{E2BIG, "the change is too large for one transaction"};

// One redo journal on the media, with its claims. The caller holds its lock.
class Journal {
 public:
  Journal(MemoryZone& memory, const JournalPlace& place) : memory_(memory), place_(place) {}

  bool Fits(const Record& record) const { return record.bytes() <= place_.bytes; }
  VirtualAddress swap_flag() const { return place_.record + offsetof(JournalHeader, swapped); }

  // Stores and flushes a record. Only the main journal takes one that does not fit.
  Status Write(const Record& record, Site site = Site::kJournalRecordFlush) const;
  // Frees the ranges, and then stores and flushes what ends the record. The lines must be durable.
  // After kLockBusy the record is still there.
  Status Retire(std::span<const VirtualRange> releases) const;
  // Frees the pages that a record which did not fit has borrowed, once it is durably retired.
  Status ReturnBorrowedPages() const;
  // Finishes the record that a dead process or a power cut has left, and retires it durably.
  Status Replay() const;

  // Notes durably that the range is about to get memory.
  Status Claim(uint64_t index, VirtualRange range) const;
  VirtualAddress ClaimAddress(uint64_t index) const {
    return place_.claims + index * sizeof(uint64_t);
  }
  // Frees what the first `count` claims name, and clears them durably.
  Status DropClaims(uint64_t count = kMaxClaims) const;
  // Comes before Replay after a death, since a claim may have been cleared in the cache alone.
  void FlushClaims() const;

 private:
  Status Apply(const Record& record) const;

  MemoryZone& memory_;
  const JournalPlace place_;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_JOURNAL_H_
