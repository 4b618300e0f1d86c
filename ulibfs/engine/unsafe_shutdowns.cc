#include "ulibfs/engine/unsafe_shutdowns.h"

#include "ulibfs/space/stamps.h"

namespace mssdfs {

Status NoteUnsafeShutdowns(Device& device, const Superblock& superblock) {
  const Seals* const seals = device.memory->seals();
  if (seals == nullptr || device.count_unsafe_shutdowns == nullptr) return {};
  const std::optional<uint64_t> count = device.count_unsafe_shutdowns(device.memory_file);
  SealHeader& header = seals->header();
  if (!count || header.shutdowns == *count + 1) return {};
  const StampState state = TRY(Stamps::Read(*device.memory, *device.block, superblock)).state();
  // The two words share a line, so the second is never durable alone.
  if (header.shutdowns != 0 && state != StampState::kUnmounted) seals->Note(header.scrub_due, 1);
  seals->Note(header.shutdowns, *count + 1);
  device.memory->persistence().Fence(Site::kSealFence);
  return {};
}

bool IsScrubDue(const MemoryZone& memory) {
  return memory.seals() != nullptr && ppt_load(&memory.seals()->header().scrub_due) != 0;
}

}  // namespace mssdfs
