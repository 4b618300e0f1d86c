#include "ulibfs/space/flash_checksums.h"

namespace mssdfs {

Result<FlashChecksum> FlashChecksums::Finder::operator()(FlashPage page) {
  const uint64_t first = AlignDown(Raw(page), line_.size());
  if (checksums_.exist_ && first != first_) {
    const Result<Line> line = checksums_.memory_.Load<Line>(FlashChecksumAddress(first));
    // The data is no worse for it, and a thousand pages of many files would otherwise be lost.
    line_ = line.error().why == kDamagedMetadataText ? Line{} : TRY(line);
    first_ = first;
  }
  return line_[Raw(page) - first];
}

Status FlashChecksums::Stage(Transaction& transaction, FlashPage first,
                             std::span<const FlashChecksum> checksums) const {
  if (!exist_) return {};
  return transaction.Write(FlashChecksumAddress(Raw(first)), std::as_bytes(checksums).data(),
                           checksums.size_bytes());
}

}  // namespace mssdfs
