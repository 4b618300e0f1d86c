#include "tools/serve/files/host_slots.h"

#include <algorithm>
#include <cstring>

namespace mssdfs::service {

void HostSlots::FreeList::Push(void* slot) {
  std::memcpy(slot, static_cast<const void*>(&first), sizeof(first));
  first = slot;
  length++;
}

void* HostSlots::FreeList::Pop() {
  void* const slot = first;
  if (slot == nullptr) return nullptr;
  std::memcpy(static_cast<void*>(&first), slot, sizeof(first));
  length--;
  return slot;
}

HostSlots::HostSlots(Mapping memory, uint64_t bytes, uint64_t slot_bytes, uint32_t cpus)
    : memory_(std::move(memory)),
      slot_bytes_(slot_bytes),
      count_(bytes / slot_bytes),
      batch_(std::min<uint64_t>(count_ / 16 / cpus, 256)),
      kept_(cpus) {}

void* HostSlots::Take() {
  FreeList& kept = kept_.mine();
  if (kept.length == 0) {
    const std::lock_guard lock(mutex_);
    while (kept.length <= batch_ && (free_.length != 0 || touched_ < count_)) {
      kept.Push(free_.length != 0 ? free_.Pop() : memory_.data() + slot_bytes_ * touched_++);
    }
  }
  return kept.Pop();
}

void HostSlots::Return(void* slot) {
  FreeList& kept = kept_.mine();
  kept.Push(slot);
  if (kept.length <= 2 * batch_) return;
  const std::lock_guard lock(mutex_);
  while (kept.length > batch_) free_.Push(kept.Pop());
}

}  // namespace mssdfs::service
