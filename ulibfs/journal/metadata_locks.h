#ifndef ULIBFS_JOURNAL_METADATA_LOCKS_H_
#define ULIBFS_JOURNAL_METADATA_LOCKS_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/groups.h"
#include "ulibfs/journal/leaving_pages.h"

namespace mssdfs {

// Inodes share the entries of a table that has a bank of kPerGroup for each allocation group. So
// threads in different groups never meet in one. Returns an inode's index.
template <size_t kPerGroup>
constexpr size_t IndexInBanks(InodeNumber inode, uint32_t groups) {
  return GroupOfSlot(Raw(inode), groups) * kPerGroup + Raw(inode) % kPerGroup;
}

// Guards some metadata, from before a transaction stages it until that one's record is retired.
struct MetadataLock {
  static constexpr InodeNumber kSeveral{UINT32_MAX};

  bool Doubts(InodeNumber inode) const {
    const InodeNumber doubted = in_doubt;
    return doubted == inode || doubted == kSeveral;
  }

  alignas(kLineBytes) RobustMutex mutex;
  // The JournalLock::Use of the last holder that had a journal, or 0.
  std::atomic<uint64_t> journal_use;
  // The rest is for the locks of inodes. This is odd during a commit.
  Sequence sequence;
  // The inode that the holder is making, or may be about to delete; or kSeveral, or kNone.
  std::atomic<InodeNumber> in_doubt;
};

struct JournalLock {
  // How far the holder has come, for readers who will not wait for it.
  enum Stage : uint64_t {
    kUnchanged,   // nothing has changed in place
    kMoving,      // a pswap with an empty range has begun
    kExchanging,  // any other pswap has begun
    kApplying,    // the record is durable
    kUnknown,
    kStages = 8,
  };
  static constexpr uint64_t kIndexes = 128;

  // Names one holding of one journal.
  static uint64_t Use(uint32_t index, uint64_t progress) {
    return progress / kStages * kIndexes + index + 1;
  }
  static uint32_t IndexOf(uint64_t use) { return (use - 1) % kIndexes; }

  alignas(kLineBytes) RobustMutex mutex;
  // kStages for each holding that has ended with nothing left to do, plus the holder's stage.
  std::atomic<uint64_t> progress;
  // The holder's record is in the main journal.
  std::atomic<bool> overflowed;
  // For kMoving: the range that has the pages, as a claim is packed, and where they go.
  std::atomic<uint64_t> moved_from;
  std::atomic<VirtualAddress> moved_to;
};

// Every process's, in the order in which they are taken. Zeros are ready for use. They come after
// the files' locks, and before the engine's tables, the lanes and the page table.
struct MetadataLocks {
  static constexpr size_t kInodesPerGroup = kSlotsPerSlab;

  // Which directory is whose parent, for a rename that changes it.
  MetadataLock ancestry;
  // An inode's cold line, and its bit among the unsettled. Also its names, extended attributes and
  // block map, and its hot line but for what InodeHandle changes.
  std::array<MetadataLock, kMaxGroups * kInodesPerGroup> inodes;
  // The partition tree outside the groups' spaces.
  MetadataLock outer_space;
  // A group's headers, its partition trees, and its slabs' lines in three bitmaps.
  std::array<MetadataLock, kMaxGroups> groups;
  // A group's sections of flash: their lines of the bitmap, their count, and holds within them.
  std::array<MetadataLock, kMaxGroups> sections;
  MetadataLock credits;
  MetadataLock written_bytes;
  // The eviction map, and whether a page that has a copy has memory too.
  MetadataLock paging;
  // Each group's, and then the main one. A holder waits for no lock above.
  std::array<JournalLock, kMaxGroups + 1> journals;
  LeavingPages leaving;
  // From a recovery that finds the eviction map empty, until its first entry. It spares each hole
  // of a sparse array three lookups there.
  alignas(kLineBytes) std::atomic<bool> nothing_evicted;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_METADATA_LOCKS_H_
