#ifndef ULIBFS_DATA_FILE_CONTEXT_H_
#define ULIBFS_DATA_FILE_CONTEXT_H_

#include "ulibfs/data/cache/flash_versions.h"
#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/data/cache/prefetcher.h"
#include "ulibfs/data/file/path_costs.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

class Regions;

// What the table of open files tells the data layer.
class OpenInodes {
 public:
  virtual ~OpenInodes() = default;
  virtual bool IsOpen(const Transaction& locked, InodeNumber inode) = 0;
  // Some process may have pointers to the file's memory below this offset, so that stays.
  virtual uint64_t PinnedEnd(const Transaction& locked, InodeNumber inode) = 0;
  // The file is being changed, which ends every view of it.
  virtual void EndViews(const Transaction& locked, InodeNumber inode) = 0;
};

// For mkfs and fsck.
class NothingOpen final : public OpenInodes {
 public:
  bool IsOpen(const Transaction& /*locked*/, InodeNumber /*inode*/) override { return false; }
  uint64_t PinnedEnd(const Transaction& /*locked*/, InodeNumber /*inode*/) override { return 0; }
  void EndViews(const Transaction& /*locked*/, InodeNumber /*inode*/) override {}
};

// What the data layer knows of a mount.
struct DataContext {
  Storage& storage;
  HostCache& cache;
  Prefetcher& prefetcher;
  PathCosts& costs;
  FlashVersions& versions;
  OpenInodes& open;
  uint32_t split;
  bool background;  // whether the mount writes back, discards and reads ahead unasked
  ClientId client{};
  Regions* regions = nullptr;  // null where nothing can be mapped

  // Whether the split leaves all of a write of this size to memory, wherever it falls.
  bool StaysInMemory(uint64_t bytes) const { return split == kAdaptiveSplit || bytes < split; }
  bool strict() const { return storage.superblock.mode == Mode::kStrict; }
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_CONTEXT_H_
