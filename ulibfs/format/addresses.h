#ifndef ULIBFS_FORMAT_ADDRESSES_H_
#define ULIBFS_FORMAT_ADDRESSES_H_

#include <bit>
#include <cstdint>

#include "ulibfs/base/numbers.h"

// Everything under format/ lies on the media as it is declared: fixed-width little-endian fields.
namespace mssdfs {

static_assert(std::endian::native == std::endian::little);

inline constexpr uint64_t kLineBytes = 64;
inline constexpr uint64_t kPageBytes = 4 * kKiB;
inline constexpr uint64_t kBlockBytes = 64 * kKiB;
inline constexpr uint64_t kHugePageBytes = 2 * kMiB;
inline constexpr uint64_t kPagesPerBlock = kBlockBytes / kPageBytes;
inline constexpr uint64_t kVirtualBytes = 16384 * kGiB;

// A byte of the virtual space that the page table maps.
enum class VirtualAddress : uint64_t {};
// 4 KiB of the block zone. Page 0 holds the superblock's copy, so it also means "none".
enum class FlashPage : uint32_t { kNone = 0 };
enum class InodeNumber : uint32_t { kNone = 0, kRoot = 1 };
// A slot of the record table.
enum class RecordNumber : uint32_t { kNone = 0 };

constexpr uint64_t Raw(VirtualAddress address) { return static_cast<uint64_t>(address); }
constexpr uint32_t Raw(FlashPage page) { return static_cast<uint32_t>(page); }
constexpr uint32_t Raw(InodeNumber number) { return static_cast<uint32_t>(number); }
constexpr uint32_t Raw(RecordNumber number) { return static_cast<uint32_t>(number); }

constexpr VirtualAddress operator+(VirtualAddress address, uint64_t bytes) {
  return VirtualAddress{Raw(address) + bytes};
}
constexpr FlashPage operator+(FlashPage page, uint64_t pages) {
  return FlashPage{static_cast<uint32_t>(Raw(page) + pages)};
}

// Whole pages of the virtual space.
struct VirtualRange {
  VirtualAddress start{};
  uint64_t bytes = 0;

  bool operator==(const VirtualRange&) const = default;
  constexpr bool Has(VirtualAddress address) const { return Raw(address) - Raw(start) < bytes; }
};

inline constexpr int kTopPartitionLevel = 9;

constexpr uint64_t PartitionBytes(int level) { return kPageBytes << (3 * level); }

inline constexpr uint64_t kMaxFileBytes = PartitionBytes(kTopPartitionLevel);

// The smallest level that holds `bytes`, which is at most kMaxFileBytes.
constexpr int PartitionLevelFor(uint64_t bytes) {
  int level = 0;
  while (PartitionBytes(level) < bytes) level++;
  return level;
}

// An aligned piece of the virtual space, L0 (4 KiB) to L9 (512 GiB), with one owner.
struct Partition {
  uint64_t word;  // the address, plus one more than the level; 0 for none

  static constexpr Partition At(VirtualAddress start, int level) {
    return {Raw(start) + static_cast<uint64_t>(level) + 1};
  }
  // A word that names a record instead has no level. See SmallMap.
  constexpr bool exists() const { return word % kLineBytes != 0; }
  constexpr int level() const { return static_cast<int>(word % kPageBytes) - 1; }
  constexpr VirtualAddress start() const { return VirtualAddress{AlignDown(word, kPageBytes)}; }
  constexpr uint64_t bytes() const { return exists() ? PartitionBytes(level()) : 0; }
  constexpr VirtualRange range() const { return {start(), bytes()}; }
  // The first L9 partition holds the metadata, so no inode may name it.
  constexpr bool valid() const {
    return word == 0 ||
           (level() >= 0 && level() <= kTopPartitionLevel && (Raw(start()) & (bytes() - 1)) == 0 &&
            Raw(start()) >= kMaxFileBytes && Raw(start()) < kVirtualBytes);
  }
};

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_ADDRESSES_H_
