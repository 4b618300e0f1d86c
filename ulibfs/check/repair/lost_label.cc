#include "ulibfs/check/repair/lost_label.h"

#include <algorithm>

#include "ulibfs/device/block/bounce_buffer.h"
#include "ulibfs/space/sole_storage.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// A page of zeros would be on any disk.
Result<bool> HasOurData(const Storage& storage, std::byte* buffer) {
  constexpr int kMostReads = 1024;
  std::fill_n(buffer, kPageBytes, std::byte{0});
  const FlashChecksum of_zeros = FlashChecksumOf(buffer);
  FlashChecksums::Finder find(storage.checksums());
  int reads = 0;
  for (uint64_t number = 1; number < storage.flash().zone_pages() && reads < kMostReads; number++) {
    const BlockRequest request{FlashPage{0} + number, 1, buffer};
    const Result<FlashChecksum> checksum = find(request.first);
    if (checksum.ok() && (*checksum == 0 || *checksum == of_zeros)) continue;
    reads++;
    if (!checksum.ok()) continue;
    TRY(storage.block().Read({&request, 1}, [] {}));
    if (HasChecksum(buffer, *checksum)) return true;
  }
  return false;
}

}  // namespace

Result<bool> EraseLostLabel(Device& device) {
  const Superblock label = TRY(ReadLabel(*device.block));
  if (label.magic == kSuperblockMagic || TRY(LabelIsBlank(*device.block)) ||
      !device.memory->Open().ok())
    return false;
  const Result<Superblock> superblock = ReadSuperblock(*device.memory);
  if (!superblock.ok() || !CheckSuperblock(*superblock, "the superblock").ok() ||
      superblock->block_zone_bytes > device.block->bytes() || label.uuid == superblock->uuid ||
      label.hash_seed == superblock->hash_seed)
    return false;
  std::byte* const buffer = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kPageBytes));
  if (!TRY(HasOurData(*SoleStorage(device, *superblock), buffer))) return false;
  std::fill_n(buffer, kPageBytes, std::byte{0});
  const BlockRequest request{FlashPage{0}, 1, buffer};
  TRY(device.block->Write({&request, 1}, [] {}));
  TRY(device.block->Flush(Site::kLabelFlush));
  return true;
}

}  // namespace mssdfs
