#ifndef ULIBFS_SPACE_FLASH_CHECKSUMS_H_
#define ULIBFS_SPACE_FLASH_CHECKSUMS_H_

#include <array>
#include <span>

#include "ulibfs/base/checksum.h"
#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/journal/transaction.h"

namespace mssdfs {

inline FlashChecksum FlashChecksumOf(const std::byte* page) {
  return std::max<uint32_t>(Checksum(page, kPageBytes), 1);
}

// For the page whose checksum comes next, if a device has just filled it. The processor does not
// fetch ahead into another page by itself.
inline void PrefetchPage(const std::byte* page) {
  for (uint64_t at = 0; at < kPageBytes; at += kLineBytes) __builtin_prefetch(page + at, 0, 2);
}

inline bool HasChecksum(const std::byte* page, FlashChecksum checksum) {
  return checksum == 0 || FlashChecksumOf(page) == checksum;
}

// The checksums of the flash pages that hold file data. Each changes in the transaction that takes
// its page, under that section's lock, and means nothing while the page is free. Reading needs no
// lock. A volume of format 1 has none.
class FlashChecksums {
 public:
  FlashChecksums(const MemoryZone& memory, const Layout& layout)
      : memory_(memory), exist_(layout.has_groups) {}

  bool exist() const { return exist_; }
  // It is 0 if the page has none, or if damage has cost it that.
  Result<FlashChecksum> Find(FlashPage page) const { return Finder(*this)(page); }
  // Find for the pages of one transfer, which mostly follow one another. It keeps a line of them.
  class Finder {
   public:
    explicit Finder(const FlashChecksums& checksums) : checksums_(checksums) {}
    Result<FlashChecksum> operator()(FlashPage page);

   private:
    using Line = std::array<FlashChecksum, kLineBytes / sizeof(FlashChecksum)>;

    const FlashChecksums& checksums_;
    uint64_t first_ = UINT64_MAX;
    Line line_{};
  };
  // For the flash pages from `first` on.
  Status Stage(Transaction& transaction, FlashPage first,
               std::span<const FlashChecksum> checksums) const;

 private:
  const MemoryZone& memory_;
  const bool exist_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_FLASH_CHECKSUMS_H_
