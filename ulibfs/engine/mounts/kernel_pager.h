#ifndef ULIBFS_ENGINE_MOUNTS_KERNEL_PAGER_H_
#define ULIBFS_ENGINE_MOUNTS_KERNEL_PAGER_H_

#include <unordered_map>

#include "ulibfs/engine/mounts/mounts.h"
#include "ulibfs/engine/mounts/pager_process.h"
#include "ulibfs/engine/region_pager.h"

namespace mssdfs {

// Shows the kernel's cache of a FUSE mount where that is needed: if the mount has a claim on the
// file, or the mapping would take a large shadow. The kernel then supplies pages on demand, and
// knows which are dirty. All other mappings are left to the RegionPager.
class KernelPager final : public Pager {
 public:
  // What the pager needs of its Engine.
  struct Parts {
    Volume& volume;

    Files& files;
    const Regions& regions;
    Mounts& mounts;
    Pager& others;
  };

  KernelPager(const Parts& parts, std::string volume_path)
      : parts_(parts), process_(std::move(volume_path)) {}

  // See request::UseMount.
  void UseMount(uint64_t name) { own_mount_ = name; }
  // Under `run` a pager could only fail as its own mount has.
  void DoWithoutProcess() { process_ = PagerProcess(""); }
  // Makes the stores to the file through any mount durable. It takes the mappings' lock.
  Status SyncStores(InodeNumber inode);
  // For an unmount, once no mapping is left.
  void Stop() { process_.Stop(); }

 private:
  struct CachedFile {
    UniqueFd fd;
    bool may_write;
    bool claimed_to_write = false;
  };

  Result<OpenFile> Describe(int fd) override { return parts_.others.Describe(fd); }
  Status Hold(FileMapping& entry, int fd, uint64_t shown) override;
  Status Show(const FileMapping& entry) override;
  Status AllowStores(FileMapping& entry) override;
  Result<PrivateCopy> Copy(const FileMapping& entry, int fd, const MappingTable& mapped) override;
  Status Sync(const FileMapping& entry, int flags) override;
  Status SyncEnding(const FileMapping& entry) override;
  Status PunchHole(const FileMapping& entry) override;
  Status Release(std::span<const FileMapping> ended, const MappingTable& left) override;

  // The mount that should page a new mapping, if any.
  Result<std::optional<mount_link::Address>> ChooseMount(const FileMapping& entry);
  // Opens the file through the mount, which then has a claim for reading.
  Result<UniqueFd> Open(const mount_link::Address& mount, int fd);
  Status OpenForSharing(const FileMapping& entry, int fd);
  Status ClaimIfWritable(const FileMapping& entry);

  const Parts parts_;
  uint64_t own_mount_ = 0;
  PagerProcess process_;
  std::unordered_map<InodeNumber, CachedFile> files_;  // those with shared mappings
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_MOUNTS_KERNEL_PAGER_H_
