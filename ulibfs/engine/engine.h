#ifndef ULIBFS_ENGINE_ENGINE_H_
#define ULIBFS_ENGINE_ENGINE_H_

#include <memory>

#include "ulibfs/data/cache/metadata_cache.h"
#include "ulibfs/engine/identity.h"
#include "ulibfs/engine/mounts/kernel_pager.h"
#include "ulibfs/engine/region_pager.h"
#include "ulibfs/engine/shared_state.h"
#include "ulibfs/names/name_changes.h"
#include "ulibfs/names/xattrs.h"
#include "ulibfs/volume/mount_options.h"
#include "ulibfs/volume/sample.h"

namespace mssdfs {

struct Catalog;
class SnapshotEditor;

// The Volume that does the work: the layers put together, and one process's place among the others
// that have the volume mounted. Its requests are in calls/.
//
// Locks are taken in this order: the mappings', the sealer's, write-back's, inodes', metadata
// locks, the clients', the descriptors', the open files', the file locks', the regions'.
class Engine final : public Volume {
 public:
  // The first mount of a volume recovers it.
  static Result<std::unique_ptr<Engine>> Open(Device device, const MountOptions& options);
  // For a volume that is known to be one.
  static Engine& Of(ulibfs_volume* volume) { return *static_cast<Engine*>(volume); }
  ~Engine() override { StopWatchingProcess(); }

  Result<uint32_t> CountLockReleases() override { return file_locks_.releases(); }
  Result<bool> AwaitLockRelease(uint32_t seen) override;

  // ---- For a service ----

  // See Identity::ServeOthers.
  void ServeOthers() {
    identity_.ServeOthers();
    sealer_.Start();
  }
  // From here on Call counts nothing, since a service makes calls that no client has asked for.
  void LeaveCallsUncounted() { call_counters().Detach(); }
  const Counters& counters() { return storage_.counters(); }
  // It takes no lock.
  Sample TakeSample() const;
  const Descriptors& descriptors() const { return descriptors_; }
  FileLocks& file_locks() { return file_locks_; }
  LockingProcess ProcessOf(uint32_t session) const { return {clients_.self(), session}; }
  // It rises with every commit that changes the inode, and is odd during one. Inodes may share it.
  uint64_t VersionOf(InodeNumber inode) const {
    return storage_.journals().LockOf(inode).sequence.BeginRead();
  }
  // For a buffer that may change meanwhile: writes it if that takes a single copy into the memory
  // zone, and otherwise returns false.
  Result<bool> WriteIfOneCopy(const request::Write& request);

  // ---- For the server of a FUSE mount ----

  Mounts& mounts() { return mounts_; }
  bool strict() const { return files_.strict(); }
  // EBUSY if the kernel's pages could not agree with another route's. It ends with the open file.
  Status ClaimCache(int fd, CacheClaim::Level level);
  bool CannotClaimCache(int fd, CacheClaim::Level level);
  bool IsOnlyClient();
  // Frees what dead clients hold, as far as that needs nothing from a stopped one.
  void ReapBriefly();
  Result<FileId> IdOfInode(InodeNumber inode);
  // Takes the option `ro` back, for a remount.
  Status AllowChanges();

 private:
  friend struct EngineInternals;
  struct Reading;
  struct Writing;
  class TargetPath;
  struct NameChange {
    MountEvent::Kind kind;
    const Target& name;
    const Target* new_name = nullptr;
    unsigned rename_flags = 0;
  };

  Engine(Device device, const Superblock& superblock, Neighbours::Segment segment,
         const MountOptions& options, Mapping descriptor_zeros, Mapping cursor_zeros);

#define REQUEST(name, result, ...) Result<result> Do(const request::name& request) override;
#define LOCAL_REQUEST REQUEST
#include "ulibfs/volume/requests.def"

  // engine.cc
  void MakeRoomForChild() override;
  void PrepareFork() override;
  bool FinishFork(ForkSide side) override;
  Status ResumeInChild() override;
  void Exit() override { stamps_.MarkUnmountedIfLast(); }
  Status Recover();
  void StartPaging();
  Status Join(const Neighbours::Segment& segment);
  void Become(ClientId client);
  // Frees what dead processes held. Both return whether there were any.
  Result<bool> ReapDeadClients();
  Result<bool> DropDeadClients();
  Result<bool> EndAbandonedRegions();
  Status Release(ClientId dead);
  // Reaps and takes back idle space, as far as that needs nothing from a stopped process.
  Status Tidy();
  void SealIfLast();
  Status CheckWritable() const;
  WrittenBytes Written() const;
  Result<bool> SaveWritten();

  // calls/paths.cc. Like a PathWalk, all but the last take no lock.
  Status FindById(FileId id, Node& node);
  Status FindBase(const Target& target, Node& base);
  // By the flags AT_SYMLINK_NOFOLLOW and AT_EMPTY_PATH.
  Result<Node> Resolve(const Target& target, const Credentials& caller);
  Result<Node> Resolve(const Target& target) { return Resolve(target, identity_.effective()); }
  // The same, but it refuses other flags, and a Target::OpenFile with O_PATH.
  Result<Node> Find(const Target& target);
  // Finds and locks the inode, and commits what stage() does to it.
  Status ChangeNode(const Target& target, FunctionRef<Status(Transaction&, const Node&)> stage);

  // calls/open.cc. The first three list an open file that has been reserved.
  Status OpenExisting(OpenFileId id, const Node& node, InodeNumber found_in, int flags);
  // The same, with no checks, and with the flags as they are to be kept.
  Status ListExisting(OpenFileId id, const Node& node, InodeNumber found_in, int flags);
  Status OpenNew(OpenFileId id, const Node& node, Place& place, int flags, mode_t mode);
  template <typename List>
  Result<OpenFileId> ListOpenFile(const List& open);
  Result<Handle> OpenWithoutDescriptor(const Node& node, int flags);
  template <typename List>
  Result<int> OpenDescriptor(const int& flags, const List& open);
  Result<int> Reopen(const Target& file, int flags);
  // See Descriptors::Close.
  Status Close(const Handle& handle, int replacement = -1);

  // calls/extents.cc. Each requires the file's lock, but Resize.
  bool MayLosePrivileges(const File& file) const;
  Status DropPrivileges(const File& file);
  Status BeginChange(const Handle& handle, const File& file);
  Status Resize(const Handle& handle, off_t size);

  // calls/names.cc
  template <typename Change>
  Status ChangeNames(const NameChange& what, const Change& change);
  template <typename Change>
  Status CommitNames(const Change& change);
  NameChanges Names(Transaction& transaction) {
    return {storage_,
            open_files_,
            transaction,
            identity_.effective(),
            {identity_.umask(umask().get()), CheckWritable()}};
  }

  // calls/mounts.cc: changes, as the volume's FUSE mounts must learn of them.
  Status SaveStores(InodeNumber inode, Interval bytes);
  Status CheckNotRunning(InodeNumber inode);
  Status CheckClaim(const Handle& handle, CacheClaim::Level level, FunctionRef<void()> grant);
  Status ChangeData(InodeNumber inode, Interval bytes, FunctionRef<Status()> change);
  void Announce(MountEvent::Kind kind, InodeNumber inode) {
    if (mounts_.Any(Mounts::kWatches)) [[unlikely]] {
      AnnounceToWatchers(kind, inode);
    }
  }
  void AnnounceToWatchers(MountEvent::Kind kind, InodeNumber inode);
  void AnnounceCreation(const Place& place, InodeNumber inode);

  Status ChangeWatchedNames(const NameChange& what, FunctionRef<Status()> change);

  // calls/snapshots.cc. The first two run the change under the label's lock.
  Status ChangeLabel(uint32_t naps, FunctionRef<Status()> change);
  Status ChangeSnapshots(const char* name,
                         FunctionRef<Status(const Catalog&, SnapshotEditor&)> change);
  // Finishes what a dead holder of that lock has left.
  Status FinishLabelChange();

  // calls/damage.cc
  Error Explain(Error error) override;

  // calls/grow.cc
  Result<int> GrowLocked(const request::Grow& request);

  // calls/locks.cc
  Result<FileLock> RangeLock(const Handle& handle, const struct flock& range,
                             const RangeOwner& owner);
  Result<bool> ReapIfOrphaned(const FileLock& held);
  Status TakeLock(const Handle& handle, const FileLock& wanted, OnConflict on_conflict);

  Device device_;
  SharedState& shared_;
  LockOwners lock_owners_{shared_.lock_owners, std::as_bytes(std::span(&shared_, 1))};
  Clients clients_{shared_.clients, *device_.neighbours, lock_owners_, shared_.counters};
  StampKeeper stamps_;
  Storage storage_;
  const InodeLocks inode_locks_{shared_.inode_locks, storage_.layout().groups};
  Regions regions_;
  FileLocks file_locks_{shared_.file_locks};
  OpenFiles open_files_{shared_.open_files, storage_.journals(), file_locks_, regions_};
  Descriptors descriptors_;
  Mounts mounts_{shared_.mounts, clients_, open_files_};
  HostCache cache_;
  Prefetcher prefetcher_{storage_.block(), storage_.checksums(), cache_};
  Files files_;
  MetadataCache metadata_cache_{storage_.block(), cache_, storage_.counters()};
  WriteBack write_back_;
  Sealer sealer_;
  const bool seals_at_unmount_;
  std::atomic<bool> read_only_;
  Reclaimer reclaimer_{storage_, files_, write_back_, shared_.reclaimer,
                       [this] { return mounts_.CatchUpIfDue(), ReapDeadClients(); }};
  RegionPager pager_{storage_, files_, regions_, open_files_, descriptors_, reclaimer_, mounts_};
  KernelPager kernel_pager_;
  Identity identity_;
  Result<ClientId> child_{ClientId{}};  // during a fork
  Status inherited_;  // a failure here leaves a child no client, so every request fails
};

// A Target, as a walk takes it.
class Engine::TargetPath final : public Path {
 public:
  TargetPath(Engine& engine, const Target& target)
      : Path(target.path == nullptr ? std::string_view() : target.path),
        engine_(engine),
        target_(target) {}

  Status FindBase(Node& base) const override { return engine_.FindBase(target_, base); }

 private:
  Engine& engine_;
  const Target& target_;
};

// In line, since every write asks.
inline bool Engine::MayLosePrivileges(const File& file) const {
  if (identity_.surely_root()) return false;
  const InodeCold cold = file.cold();
  if ((cold.mode & (S_ISUID | S_ISGID)) == 0 && cold.xattrs == RecordNumber::kNone) return false;
  const Credentials& caller = identity_.effective();
  return !caller.root() &&
         (caller.SetIdBitsLost(cold) != 0 ||
          (cold.xattrs != RecordNumber::kNone && MayHaveCapabilities(storage_, file.number())));
}

inline FileId IdOf(const Node& node) {
  if (node.number == InodeNumber::kRoot) return FileId::kRoot;
  return FileId{uint64_t{node.inode.cold.generation} << 32 | Raw(node.number)};
}

inline constexpr int kLookupFlags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;

inline Status CheckFlags(int flags, int known) {
  return (flags & ~known) == 0 ? Status() : Error{EINVAL, "unknown flag"};
}

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_ENGINE_H_
