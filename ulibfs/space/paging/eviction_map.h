#ifndef ULIBFS_SPACE_PAGING_EVICTION_MAP_H_
#define ULIBFS_SPACE_PAGING_EVICTION_MAP_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/format/paging.h"
#include "ulibfs/journal/transaction.h"

namespace mssdfs {

// Says which pages of metadata have a copy on flash. Reading it needs no lock, and changing it
// takes the paging lock.
class EvictionMap {
 public:
  using Visit = FunctionRef<Result<bool>(VirtualAddress page, EvictionEntry entry)>;

  EvictionMap(const MemoryZone& memory, const MetadataLocks& locks)
      : memory_(memory), is_empty_(locks.nothing_evicted) {}

  Result<EvictionEntry> Find(VirtualAddress page) const {
    if (is_empty_ || !IsPageable(page)) return EvictionEntry{};
    return memory_.LoadOrZero<EvictionEntry>(EvictionEntryAddress(page));
  }
  // Visits the pages that the range touches and that have copies, in order, until one says false.
  Status ForEach(VirtualRange range, Visit visit) const;

  static Result<EvictionEntry*> Edit(Transaction& transaction, VirtualAddress page) {
    TRY(transaction.Lock(transaction.locks().paging));
    transaction.locks().nothing_evicted.store(false, std::memory_order_release);
    return transaction.Edit<EvictionEntry>(EvictionEntryAddress(page));
  }

 private:
  const MemoryZone& memory_;
  const std::atomic<bool>& is_empty_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PAGING_EVICTION_MAP_H_
