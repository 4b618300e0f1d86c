#include "ulibfs/data/write_back/discard.h"

#include <vector>

namespace mssdfs {

Result<bool> DiscardSome(const DataContext& context) {
  Storage& storage = context.storage;
  std::vector<FlashExtent> extents;
  // The pages are free in what has been committed, so their freeing is durable.
  FlashAllocator::Hold* hold =
      TRY(storage.flash.HoldFreed(TRY(storage.journal.Begin()), context.client, extents));
  if (hold == nullptr) return false;
  // It is advice, which a device is free to refuse.
  for (const FlashExtent extent : extents) {
    if (!storage.block.Discard(extent).ok()) break;
  }
  FlashAllocator::LetGo(TRY(storage.journal.Begin()), hold);
  return true;
}

}  // namespace mssdfs
