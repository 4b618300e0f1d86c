#ifndef ULIBFS_FORMAT_STAMP_H_
#define ULIBFS_FORMAT_STAMP_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/snapshots.h"
#include "ulibfs/format/superblock.h"

// The stamp says which states of the two zones belong together. It follows each copy of the
// superblock in its page. A zone that has never been stamped counts as having the stamp 0.
namespace mssdfs {

enum class StampState : uint32_t {
  kUnmounted = 0,
  kMounted = 1,       // and nothing else in the block zone has changed since
  kFlashWritten = 2,  // mounted, and the block zone's data may have changed since
};

// What a file keeps through a rename and a reboot, and a copy does not get. Zeros for a device.
struct FileIdentity {
  bool operator==(const FileIdentity&) const = default;
  bool known() const { return inode != 0; }

  uint64_t inode;
  int64_t birth;  // nanoseconds since 1970, or 0 if the file system keeps none
};

// The files that held the zones when the volume was last mounted.
struct ZoneIdentities {
  bool operator==(const ZoneIdentities&) const = default;

  FileIdentity memory;
  FileIdentity block;
};

// A sector of its own, which a power cut leaves old or new, and which cannot harm the label.
struct LabelStamp {
  std::array<uint8_t, 16> uuid;  // the volume's; with another, the zone has no stamp
  uint32_t checksum;             // CRC32C of the whole, with this field zero
  uint32_t value;
  uint64_t count;  // of the stamps so far, only to say which zone is the older
  StampState state;
  uint32_t spare32;
  ZoneIdentities files;
  uint64_t skipped;  // the memory zone's, when this stamp was begun
  // What `mssdfs stats` had counted by then, in the order of Counter. The last ones are spare.
  int64_t counted_since;  // nanoseconds since 1970, or 0
  std::array<uint64_t, 53> counts;
};
static_assert(sizeof(LabelStamp) == 512);

// The block zone's first page.
struct alignas(kPageBytes) LabelPage {
  Superblock superblock;
  LabelStamp stamp;
  // The volume's directory, ending in a zero byte. It is only a hint of where to look for `files`.
  std::array<char, 2560> directory;
  SnapshotRoot snapshots;
};
static_assert(sizeof(LabelPage) == kPageBytes);

// The zones belong together if the label has either value. They differ only while it is written.
struct alignas(uint64_t) StampValues {
  bool operator==(const StampValues&) const = default;
  bool Has(uint32_t value) const { return value == current || value == next; }

  uint32_t current;
  uint32_t next;
};

struct MemoryStamp {
  StampValues values;  // stored as one word
  uint64_t count;
  // It gets a new value from whoever needs a stamp while another is being written. Unless the
  // label has the same, the label's state counts as kFlashWritten.
  uint64_t skipped;
};
static_assert(sizeof(MemoryStamp) == 24);

inline constexpr VirtualAddress kMemoryStampAddress{sizeof(Superblock)};

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_STAMP_H_
