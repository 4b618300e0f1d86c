#ifndef ULIBFS_FORMAT_SUPERBLOCK_H_
#define ULIBFS_FORMAT_SUPERBLOCK_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

inline constexpr uint64_t kSuperblockMagic = 0x0a0d73666473736d;  // "mssdfs\r\n"
// Version 1 has no features. From version 2 on, `required_features` says what a volume has.
inline constexpr uint32_t kFormatVersion = 2;
inline constexpr uint64_t kFeatureGroups = 1;
inline constexpr uint64_t kFeaturePaging = 2;
inline constexpr uint64_t kFeatureChecksums = 4;
// A volume has all or none.
inline constexpr uint64_t kKnownFeatures = kFeatureGroups | kFeaturePaging | kFeatureChecksums;

// In an image file the zone starts here. The bytes before it are an NVDIMM namespace's to use.
inline constexpr uint64_t kMemoryImageOffset = 2 * kMiB;

inline constexpr uint64_t kMinMemoryZoneBytes = 16 * kMiB;
inline constexpr uint64_t kMaxMemoryZoneBytes = 512 * kGiB;
inline constexpr uint64_t kMinBlockZoneBytes = 1 * kMiB;
inline constexpr uint64_t kMaxBlockZoneBytes = UINT32_MAX * kPageBytes;

enum class Mode : uint32_t { kSync = 0, kStrict = 1 };

inline constexpr uint32_t kAdaptiveSplit = 0;
inline constexpr uint32_t kMinSplit = 4 * kKiB;
inline constexpr uint32_t kMaxSplit = 1 * kMiB;

// Written by mkfs, upgrade and grow: at virtual address 0, and as the block zone's first page,
// where it is both that zone's label and the spare copy. The magic number and the version never
// move.
struct Superblock {
  bool operator==(const Superblock&) const = default;

  uint64_t magic;
  uint32_t version;
  uint32_t checksum;           // CRC32C of the whole, with this field zero
  uint64_t required_features;  // a reader refuses bits that it does not know
  uint64_t optional_features;  // a reader ignores bits that it does not know
  std::array<uint8_t, 16> uuid;
  uint64_t memory_zone_bytes;
  uint64_t block_zone_bytes;
  Mode mode;
  uint32_t split;      // bytes, or kAdaptiveSplit
  uint64_t hash_seed;  // of directory names
  int64_t created;     // nanoseconds since 1970
  // The rest are 0 in version 1.
  uint32_t groups;
  uint32_t section_pages;  // of flash; sections fall on the groups in turn
  // The zones' sizes when the bitmaps were packed. Growing does not change these.
  uint64_t packed_memory_bytes;
  uint64_t packed_block_bytes;
  std::array<uint64_t, 50> spare;
};
static_assert(sizeof(Superblock) == 512);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_SUPERBLOCK_H_
