#ifndef ULIBFS_ENGINE_SHARED_STATE_H_
#define ULIBFS_ENGINE_SHARED_STATE_H_

#include <array>
#include <cstdint>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/sealing/sealer.h"
#include "ulibfs/data/write_back/write_back.h"
#include "ulibfs/device/memory/pinned_pages.h"
#include "ulibfs/engine/clients.h"
#include "ulibfs/engine/mounts/mounts.h"
#include "ulibfs/engine/open/open_files.h"
#include "ulibfs/engine/reclaimer.h"
#include "ulibfs/engine/stamp_keeper.h"

namespace mssdfs {

// What a volume's processes share in volatile memory. It starts as zeros, and lasts as long as any
// of them. Most of it is never touched, and so takes no memory.
struct SharedState {
  // Raise this whenever anything below changes its layout or its meaning.
  static constexpr uint64_t kLayout = 16;

  // Makes zeros ready for use.
  void Initialize(const Superblock& superblock) {
    layout = kLayout;
    uuid = superblock.uuid;
    lock_owners.Initialize();
    counters.Initialize();
    clients.Initialize();
    file_locks.lock.Initialize();
    stamps.lock.Initialize();
    label_lock.Initialize();
    mounts.lock.Initialize();
    storage.Initialize();
    range_locks.Initialize();
    write_back.Initialize();
    regions.Initialize();
    pins.Initialize();
  }

  uint64_t layout;
  std::array<uint8_t, 16> uuid;
  WrittenBytes written_before;  // the inode locks count what has been written since
  Clients::Shared clients;
  StampKeeper::Shared stamps;
  // Held through a growth or a change to the snapshots, before any other lock.
  RobustMutex label_lock;
  // One more than its holder's id. If that dies, it stays until the holder's last write has landed.
  std::atomic<uint32_t> label_writer;
  Storage::Shared storage;
  InodeLocks::Shared inode_locks;
  Reclaimer::Shared reclaimer;
  Sealer::Shared sealer;
  std::atomic<bool> regions_are_abandoned;  // by dead processes, and have yet to be ended
  HostCache::Shared cache;
  PathCosts costs;
  FileLocks::Shared file_locks;
  OpenFiles::Shared open_files;
  Mounts::Shared mounts;
  // Initialize is enough to make the rest ready, whatever an earlier use has left.
  LockOwners::Shared lock_owners;
  Counters::Shared counters;
  RangeLocks range_locks;
  FlashVersions flash_versions;
  WriteBack::Shared write_back;
  Regions::Shared regions;
  PinMarks pins;
};

// The host cache has the rest of the segment.
inline constexpr uint64_t kCacheOffset = AlignUp(sizeof(SharedState), kHugePageBytes);

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_SHARED_STATE_H_
