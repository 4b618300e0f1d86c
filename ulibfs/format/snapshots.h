#ifndef ULIBFS_FORMAT_SNAPSHOTS_H_
#define ULIBFS_FORMAT_SNAPSHOTS_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/paging.h"

namespace mssdfs {

// A page on flash, and the checksum that it must have.
using FlashPointer = EvictionEntry;

// A chain holds any number of bytes. Its later pages may have none.
struct alignas(kPageBytes) ChainPage {
  FlashPointer next;
  uint32_t bytes;
  uint32_t spare;
  std::array<std::byte, kPageBytes - 16> payload;
};
static_assert(sizeof(ChainPage) == kPageBytes);

// One page that had memory at the snapshot's instant. A snapshot is a chain of these, in the order
// of their addresses.
struct SavedPage {
  VirtualAddress address;
  FlashPointer copy;             // none if it held only zeros
  std::array<uint64_t, 2> hash;  // XXH3-128, by which the next snapshot can share the copy
};
static_assert(sizeof(SavedPage) == 32);

inline constexpr uint64_t kMaxSnapshots = 2048;
inline constexpr uint32_t kSnapshotIds = 1 << 25;

struct SnapshotRecord {
  uint32_t id;  // from 1, and below kSnapshotIds
  uint32_t spare32;
  int64_t created;  // nanoseconds since 1970
  FlashPointer saved_pages;
  uint64_t spare;
  std::array<char, 256> name;  // ends in a zero byte
};
static_assert(sizeof(SnapshotRecord) == 288);

// The catalog is a chain. It has this, the records from the oldest on, and then as many spare flash
// pages as it has itself, so that it can be rewritten on a full volume.
struct CatalogHeader {
  uint32_t snapshots;
  uint32_t spare_pages;
};

struct FileAccess {
  bool operator==(const FileAccess&) const = default;

  uint32_t owner;
  uint32_t group;
  uint32_t mode;
};

// Says that a snapshot holds all that the volume does, for as long as the label has this stamp.
struct ShutdownMark {
  bool operator==(const ShutdownMark&) const = default;

  uint32_t snapshot;  // its id, or 0
  uint32_t stamp_value;
  uint64_t stamp_count;
  FileAccess image;      // of the memory zone, which is made anew with them
  FileAccess directory;  // that held the image
};
static_assert(sizeof(ShutdownMark) == 40);

// The last sector of the label's page.
struct SnapshotRoot {
  bool operator==(const SnapshotRoot&) const = default;

  std::array<uint8_t, 16> uuid;  // the volume's; with another, it has no snapshots
  uint32_t checksum;             // CRC32C of the whole, with this field zero
  uint32_t last_id;
  FlashPointer catalog;
  uint32_t restoring;  // the id of the snapshot that a rollback is putting in the memory zone, or 0
  uint32_t spare32;
  ShutdownMark shutdown;
  std::array<uint64_t, 54> spare;
};
static_assert(sizeof(SnapshotRoot) == 512);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_SNAPSHOTS_H_
