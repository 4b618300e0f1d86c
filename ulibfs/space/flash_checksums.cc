#include "ulibfs/space/flash_checksums.h"

#include <array>

namespace mssdfs {

Result<FlashChecksum> FlashChecksums::Find(FlashPage page) const {
  if (!exist_) return 0U;
  const auto pair =
      memory_.Load<std::array<FlashChecksum, 2>>(FlashChecksumAddress(Raw(page) & ~1U));
  // The data is no worse for it, and a thousand pages of many files would otherwise be lost.
  if (pair.error().why == kDamagedMetadataText) return 0U;
  return TRY(pair)[Raw(page) % 2];
}

Status FlashChecksums::Stage(Transaction& transaction, FlashPage first,
                             std::span<const FlashChecksum> checksums) const {
  if (!exist_) return {};
  return transaction.Write(FlashChecksumAddress(Raw(first)), std::as_bytes(checksums).data(),
                           checksums.size_bytes());
}

}  // namespace mssdfs
