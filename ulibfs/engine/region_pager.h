#ifndef ULIBFS_ENGINE_REGION_PAGER_H_
#define ULIBFS_ENGINE_REGION_PAGER_H_

#include "ulibfs/engine/mounts/mounts.h"
#include "ulibfs/engine/open/descriptors.h"
#include "ulibfs/engine/reclaimer.h"
#include "ulibfs/mapping/pager.h"

namespace mssdfs {

// The engine's pager: a mapping shows the file's regions, which all processes share.
class RegionPager final : public Pager {
 public:
  RegionPager(Storage& storage, Files& files, Regions& regions, OpenFiles& open_files,
              const Descriptors& descriptors, Reclaimer& reclaimer, const Mounts& mounts)
      : storage_(storage),
        files_(files),
        regions_(regions),
        open_files_(open_files),
        descriptors_(descriptors),
        reclaimer_(reclaimer),
        mounts_(mounts) {}

  // These concern any process's mappings, and the caller holds no file's lock.

  // Puts what has been stored to shadows in the file, for a caller that looks where the data lies.
  Status SaveStores(InodeNumber inode, Interval bytes);
  // Makes every store to these bytes durable.
  Status SyncStores(InodeNumber inode, Interval bytes);
  Status SyncAllStores();
  // Saves the stores that dead processes have left, and ends the regions that they alone held.
  Status EndAbandonedRegions();

 private:
  Result<OpenFile> Describe(int fd) override;
  Status Hold(FileMapping& entry, int fd, uint64_t shown) override;
  Status Show(const FileMapping& entry) override;
  Status AllowStores(FileMapping& entry) override { return Hold(entry, kMapped, 0); }
  Result<PrivateCopy> Copy(const FileMapping& entry, int fd, const MappingTable& mapped) override;
  Status Sync(const FileMapping& entry, int flags) override;
  Status SyncEnding(const FileMapping& entry) override;
  Status PunchHole(const FileMapping& entry) override;
  Status Release(std::span<const FileMapping> ended, const MappingTable& left) override;

  Status EndAbandoned(InodeNumber inode, Interval bytes);
  Status CheckStillOpen(int fd, InodeNumber inode) const;
  // Runs work(file) if the file has regions, which keep it from being deleted.
  Status IfMapped(InodeNumber inode, FunctionRef<Status(const File&)> work);
  // SyncStores for a mapping that is about to end, unless nobody could read them again.
  Status SyncLastStores(InodeNumber inode, Interval bytes);
  Status KeepIfPinned(const FileMapping& entry);

  Storage& storage_;
  Files& files_;
  Regions& regions_;
  OpenFiles& open_files_;
  const Descriptors& descriptors_;
  Reclaimer& reclaimer_;
  const Mounts& mounts_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_REGION_PAGER_H_
