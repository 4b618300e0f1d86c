// A mount's life: joining the other processes, clearing up after dead ones, forking and leaving.
#include "ulibfs/engine/engine.h"

#include <cstring>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/engine/stats/sample_segment.h"
#include "ulibfs/engine/unsafe_shutdowns.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/snapshots/frozen_pages.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {

namespace {

// Returns work(), or false if that needs a lock which stays busy. The next mount tries again.
template <typename Work>
Result<bool> Briefly(const Work& work) {
  const Patience brief(kNapsForOthers);
  const Result<bool> done = work();
  return done.code() == kLockBusy.code ? false : done;
}

}  // namespace

Engine::Engine(Device device, const Superblock& superblock, Neighbours::Segment segment,
               const MountOptions& options, Mapping descriptor_zeros, Mapping cursor_zeros)
    : Volume(kernel_pager_),
      device_(std::move(device)),
      shared_(*reinterpret_cast<SharedState*>(segment.data)),
      stamps_(device_, superblock, shared_.stamps, [this] { return TotalCounts(shared_); }),
      storage_(device_, superblock, shared_.storage),
      regions_(shared_.regions, inode_locks_,
               {.like = device_.block_file.fd(), .copies_bytes = options.copies_bytes}),
      descriptors_(std::move(descriptor_zeros), open_files_, file_locks_, clients_),
      cache_(shared_.cache, std::span(segment.data, segment.bytes).subspan(kCacheOffset),
             storage_.layout().section_pages),
      files_(
          {storage_,
           Router(storage_, shared_.costs,
                  {options.split.value_or(superblock.split), options.background}),
           FlashIo(storage_, cache_, prefetcher_, shared_.flash_versions), open_files_, &regions_},
          inode_locks_, shared_.range_locks, std::move(cursor_zeros)),
      write_back_(storage_, files_, shared_.write_back,
                  {.discard = options.discard.value_or(storage_.block().gains_from_discard()),
                   .read_only = device_.read_only()}),
      sealer_(storage_, files_, shared_.sealer, options.SealPeriod()),
      seals_at_unmount_(options.seals()),
      read_only_(options.read_only),
      kernel_pager_({*this, files_, regions_, mounts_, pager_}, options.pager ? options.path : "") {
  identity_.Refresh();
  if (!device_.read_only())
    storage_.pager().UseEvictor([this] { return write_back_.evictor().MakeRoomForPaging(); });
}

Result<std::unique_ptr<Engine>> Engine::Open(Device device, const MountOptions& options) {
  const Superblock superblock = TRY(IdentifyVolume(device));
  const Neighbours::Segment segment = TRY(device.neighbours->Join(
      kCacheOffset, HostCache::RoomFor(options.CacheBytes(superblock.memory_zone_bytes))));
  auto& shared = *reinterpret_cast<SharedState*>(segment.data);
  if (segment.fresh) shared.Initialize(superblock);
  if (shared.layout != SharedState::kLayout) return kOtherVersion;
  if (shared.uuid != superblock.uuid) return kOtherNamespace;

  // Another mount may have finished an upgrade or a growth since this one looked at the page table.
  if (device.memory->groups() != superblock.groups ||
      device.memory->bytes() != superblock.memory_zone_bytes) {
    TRY(device.memory->Open());
  }
  if (segment.fresh) TRY(FinishUpgrade(device));
  Mapping descriptors = TRY(Mapping::OfZeros(Descriptors::kBytes));
  Mapping cursors = TRY(Mapping::OfZeros(Files::kCursorBytes));
  std::unique_ptr<Engine> engine(new Engine(std::move(device), superblock, segment, options,
                                            std::move(descriptors), std::move(cursors)));
  TRY(engine->Join(segment));
  engine->WatchProcess();
  engine->StartPaging();
  // Whoever filled the memory zone may be gone.
  engine->write_back_.Nudge();
  if (options.seal_seconds) engine->sealer_.Start();
  return engine;
}

// Slots of the cache go by the client, and write-back's thread must not start before the mount has.
void Engine::StartPaging() {
  storage_.pager().UseCache(&metadata_cache_);
  if (!device_.read_only()) storage_.pager().BringBackHotPages([this] { write_back_.Nudge(); });
}

Status Engine::Recover() {
  TRY(storage_.memory().Validate());
  TRY(storage_.Recover());
  if (TRY(ReadSuperblock(storage_.memory())) != storage_.superblock()) TRY(FinishGrowth(storage_));
  // After a rollback there is no table of seals yet. Without room for one, the next mount tries
  // again.
  if (const Status provided = device_.read_only() ? Status() : storage_.ProvideSeals();
      provided.code() != ENOSPC)
    TRY(provided);
  if (!device_.read_only()) TRY(NoteUnsafeShutdowns(device_, storage_.superblock()));
  // If it stays due, some flash is out of use until the next try.
  Ignore(Refreeze(storage_));
  if (!S_ISDIR(TRY(storage_.inodes().Load(InodeNumber::kRoot)).cold.mode)) {
    return Damaged("the root inode is not a directory");
  }
  TRY(files_.Recover());
  shared_.written_before = TRY(storage_.memory().Load<WrittenBytes>(kWrittenAddress));
  return {};
}

Status Engine::Join(const Neighbours::Segment& segment) {
  TRY(segment.fresh ? stamps_.CheckAsFirst() : stamps_.CheckAsJoiner());
  storage_.memory().WatchPins(shared_.pins, device_.memory_file);
  TRY(storage_.flash().FollowGrowth());
  TRY(segment.fresh ? Recover() : storage_.UseSeals());
  storage_.RememberFixedPages();
  files_.flash_io().set_client(clients_.self());
  // A device with no file has no other process, and a snapshot has no stores to keep.
  if (device_.block_file.fd() >= 0 && !device_.read_only()) regions_.AnchorLastingArena();
  // First, since the dead may have all the ids.
  if (!segment.fresh) TRY(Briefly([this] { return DropDeadClients(); }));
  Become(TRY(clients_.Add(*device_.neighbours)));
  if (segment.fresh) TRY(read_only_ ? stamps_.StartAsFirstReader() : stamps_.MarkMountedAsFirst());
  TRY(device_.neighbours->FinishJoining());
  if (!segment.fresh && !read_only_) TRY(stamps_.MarkMountedAsJoiner());
  mounts_.Join();
  TRY(Briefly([this] { return EndAbandonedRegions(); }));
  return segment.fresh ? Status() : reclaimer_.SettleWhatIsDue();
}

void Engine::Become(ClientId client) {
  clients_.Become(client);
  files_.flash_io().set_client(client);
  metadata_cache_.set_client(client);
  storage_.counters().Attach(shared_.counters, Raw(client));
  call_counters().Attach(shared_.counters, Raw(client));
}

Sample Engine::TakeSample() const {
  return SampleSegment(shared_, [this](ClientId client) { return clients_.Alive(client); });
}

Result<bool> Engine::ReapDeadClients() {
  const NoCancellation no_cancellation;
  const bool any_dead = TRY(DropDeadClients());
  TRY(reclaimer_.SettleWhatIsDue());
  return TRY(EndAbandonedRegions()) || any_dead;
}

Result<bool> Engine::EndAbandonedRegions() {
  if (!shared_.regions_are_abandoned) return false;
  shared_.regions_are_abandoned = false;
  const Status ended = pager_.EndAbandonedRegions();
  if (ended.code() == kLockBusy.code) shared_.regions_are_abandoned = true;
  TRY(ended);
  return true;
}

// The part of reaping that writes no data, and so needs no client.
Result<bool> Engine::DropDeadClients() {
  const std::vector<Clients::Dead> all_dead = clients_.FindDead();
  if (all_dead.empty()) return false;
  // Their files stay open until what they were doing to them is over.
  TRY(storage_.memory().RepairAbandoned());
  TRY(storage_.journals().RepairAbandoned());
  TRY(files_.RepairLocks());
  TRY(storage_.overwrites().RepairAbandoned());
  for (const Clients::Dead& dead : all_dead) {
    Status released;
    // If it is busy, another process is reaping this one.
    while (clients_.Remove(dead, [&] { return released = Release(dead.id); }).code() ==
               kLockBusy.code &&
           released.ok()) {
      if (!Patience::Nap()) return kLockBusy;
    }
    TRY(released);
  }
  const Status finished =
      shared_.label_lock.RepairIfAbandoned([this] { return FinishLabelChange(); });
  if (finished.code() != kLockBusy.code) TRY(finished);
  return true;
}

// It may be repeated.
Status Engine::Release(ClientId dead) {
  if (file_locks_.any())
    file_locks_.DropOfProcesses([&](const LockingProcess& owner) { return owner.client == dead; });
  std::vector<Region> held;
  regions_.ForEachOfAll([&](const Region& region) {
    if (region.holders.Has(dead)) held.push_back(region);
  });
  for (const Region& region : held) {
    // Otherwise only damage makes this fail, and ending the region then meets it again.
    if (KeepPinnedPages(storage_, region).code() == kLockBusy.code) return kLockBusy;
  }
  const Status closed = open_files_.DropAll(dead);
  if (closed.ok() && !held.empty()) {
    regions_.ForEachOfAll([&](Region& region) {
      region.holder_died |= region.holders.Has(dead);
      region.holders.Remove(dead);
    });
  }
  // An earlier reaper may have died after it took the holder away.
  shared_.regions_are_abandoned = true;
  storage_.flash().LetGoAll(dead);
  cache_.Reap(dead);
  mounts_.Reap(dead);
  if (shared_.label_writer == Raw(dead) + 1) shared_.label_writer = 0;
  reclaimer_.PutOffSettling();
  return closed;
}

void Engine::ReapBriefly() {
  Ignore(Briefly([this] { return ReapDeadClients(); }));
}

Status Engine::Tidy() {
  mounts_.CatchUpIfDue();
  TRY(Briefly([this] { return ReapDeadClients(); }));
  TRY(reclaimer_.SettleWhatIsDue());
  TRY(Briefly([this]() -> Result<bool> {
    TRY(storage_.ReleaseIdleSlabs());
    if (!device_.read_only()) TRY(storage_.flash().DropIdleChecksums(storage_.journals()));
    TRY(write_back_.evictor().DropEmptyPages());
    return true;
  }));
  return {};
}

Status Engine::AllowChanges() {
  if (!read_only_) return {};
  TRY(stamps_.MarkMountedAsJoiner());
  read_only_ = false;
  return {};
}

Status Engine::CheckWritable() const {
  if (device_.read_only()) return kReadOnly;
  if (read_only_ || identity_.impersonates_reader())
    return Error{EROFS, "the volume is mounted read-only"};
  return {};
}

WrittenBytes Engine::Written() const {
  WrittenBytes written = CountWritten(shared_.inode_locks, shared_.range_locks);
  written.byte_path += shared_.written_before.byte_path;
  written.block_path += shared_.written_before.block_path;
  written.written_back += shared_.written_before.written_back;
  return written;
}

// Another process may give up on the lock meanwhile, and so counts on this one's second look.
Result<bool> Engine::SaveWritten() {
  while (true) {
    const WrittenBytes now = Written();
    const auto saved = TRY(storage_.memory().Load<WrittenBytes>(kWrittenAddress));
    if (std::memcmp(&now, &saved, sizeof(now)) == 0) return true;
    const int64_t start = SteadyNow();
    TRY(storage_.Transact([&](Transaction& transaction) -> Status {
      TRY(transaction.Lock(transaction.locks().written_bytes));
      *TRY(transaction.Edit<WrittenBytes>(kWrittenAddress)) = Written();
      return transaction.Commit();
    }));
    if (SteadyNow() - start < kNapsForOthers * kNanosecondsPerSecond / 1000) return true;
  }
}

// Whatever stays unsealed is only as safe as it was before.
void Engine::SealIfLast() {
  if (seals_at_unmount_ && sealer_.HasWork() && clients_.IsAlone())
    Ignore(sealer_.SealNow(kNapsForOthers));
}

Status Engine::Do(const request::Unmount& /*request*/) {
  Status status = mappings().UnmapAll();
  for (int fd = 0; fd < descriptors_.end(); fd++) {
    const Result<Handle> handle = descriptors_.FindAny(fd);
    const Status closed = handle.ok() ? Close(*handle) : Status();
    if (status.ok()) status = closed;
  }
  // If anything is still held, the others reap it once this mount is gone.
  TRY(status);
  if (file_locks_.any()) {
    file_locks_.DropOfProcesses(
        [&](const LockingProcess& owner) { return owner.client == clients_.self(); });
  }
  kernel_pager_.Stop();
  sealer_.Stop();
  write_back_.compactor().Stop();
  Ignore(write_back_.Finish());
  write_back_.Stop();
  prefetcher_.Stop();
  const Status tidied = Tidy();
  {
    const Patience brief(kNapsForOthers);
    storage_.memory().SavePins();
  }
  const Result<bool> saved = Briefly([this] { return SaveWritten(); });
  SealIfLast();
  clients_.Leave();
  TRY(tidied);
  TRY(saved);
  stamps_.MarkUnmountedIfLast();
  return {};
}

// Or a parent of many children could run out of clients.
void Engine::MakeRoomForChild() {
  if (inherited_.ok() && clients_.Crowded()) Ignore(ReapDeadClients());
}

void Engine::PrepareFork() {
  child_ = [this]() -> Result<ClientId> {
    TRY(inherited_);
    TRY(device_.neighbours->PrepareChild());
    const ClientId child = TRY(clients_.Add(*device_.neighbours));
    regions_.ForEachOfAll([&](Region& region) {
      region.holders.Has(clients_.self()) ? region.AddHolder(child) : region.holders.Remove(child);
    });
    return child;
  }();
  descriptors_.LockForFork();
  identity_.LockForFork();
  regions_.LockForFork();
  if (child_.ok()) descriptors_.ShareWith(*child_);
}

bool Engine::FinishFork(ForkSide side) {
  device_.neighbours->FinishFork(side);
  if (side == ForkSide::kChild) {
    inherited_ = child_.error();
    if (child_.ok()) Become(*child_);
    write_back_.ForgetThread();
    sealer_.ForgetThread();
    prefetcher_.ForgetThreads();
  }
  regions_.UnlockAfterFork(side);
  identity_.UnlockAfterFork();
  descriptors_.UnlockAfterFork(side);
  return inherited_.ok();
}

Status Engine::ResumeInChild() {
  TRY(inherited_);
  return Do(request::RefreshCredentials{});
}

}  // namespace mssdfs
