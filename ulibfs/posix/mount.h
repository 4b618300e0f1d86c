#ifndef ULIBFS_POSIX_MOUNT_H_
#define ULIBFS_POSIX_MOUNT_H_

#include <atomic>
#include <memory>
#include <optional>

#include "ulibfs/data/files.h"
#include "ulibfs/posix/descriptor_table.h"
#include "ulibfs/posix/identity.h"
#include "ulibfs/posix/mount_options.h"
#include "ulibfs/posix/shared_state.h"
#include "ulibfs/posix/user_mappings.h"

namespace mssdfs {

// One process's use of a volume: the layers put together, and its place among the other processes.
class Mount {
 public:
  // The first mount of a volume recovers it.
  static Result<std::unique_ptr<Mount>> Open(Device device, const MountOptions& options);

  Mount(Device opened, const Superblock& superblock, Neighbours::Segment segment,
        const MountOptions& options, Mapping descriptor_zeros);
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;
  // Without Leave, this is to the volume as if the process had been killed.
  ~Mount();

  // With every descriptor closed.
  Status Leave();

  // Comes first in every call.
  Status Enter() { return forked_.load(std::memory_order_acquire) ? FinishInChild() : Status(); }
  Status RefreshIdentity();
  ClientId client() { return files.context().client; }

  // A new client, which lives for as long as `holder` keeps its identity.
  Result<ClientId> AdoptClient(const Transaction& locked, Neighbours& holder);
  // Frees what dead processes held. Returns whether there were any.
  Result<bool> ReapDeadClients();
  // For a call that has failed with ENOSPC, for the first time or again. It reaps, takes back what
  // was reserved ahead of writers, and writes back. Returns the error to give if that is no use.
  Status Reclaim(Error full, bool again);
  // Files::Settle, with what follows from the space that it frees.
  Status Settle(InodeNumber inode);

  WrittenBytes Written() const;

  // The stages of fork(). The first reaps, lest a parent of many children run out of identities.
  void MakeRoomForChild();
  void PrepareFork();
  void FinishFork(bool in_child);

  Device device;
  SharedState& shared;
  LockOwners lock_owners{shared.lock_owners, std::as_bytes(std::span(&shared, 1))};
  StampKeeper stamps;
  Storage storage;
  Regions regions;
  OpenFiles open_files;
  HostCache cache;
  Prefetcher prefetcher;
  Files files;
  WriteBack write_back;
  FileLocks file_locks;
  DescriptorTable descriptors;
  Identity identity;
  UserMappings mappings{*this};

 private:
  Status Join(bool first);
  Status GiveUpIdentity();
  Status FinishInChild();
  Result<bool> DropDeadClients();

  std::atomic<bool> forked_{false};
  Result<ClientId> child_{ClientId{}};
  Status inherited_;  // a failure here leaves the child no identity, so every call fails
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_MOUNT_H_
