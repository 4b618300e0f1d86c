// A mount's life: joining the other processes, clearing up after dead ones, forking and leaving.
#include "ulibfs/engine/engine.h"

#include "ulibfs/base/cancellation.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Engine::Engine(Device device, const Superblock& superblock, Neighbours::Segment segment,
               const MountOptions& options, Mapping descriptor_zeros)
    : Volume(pager_),
      device_(std::move(device)),
      shared_(*reinterpret_cast<SharedState*>(segment.data)),
      stamps_(device_, superblock, shared_.stamps),
      storage_(device_, superblock, shared_.storage),
      descriptors_(std::move(descriptor_zeros), open_files_, file_locks_, clients_),
      cache_(shared_.cache, std::span(segment.data, segment.bytes).subspan(kCacheOffset)),
      files_(
          {storage_,
           Router(storage_, shared_.costs,
                  {options.split.value_or(superblock.split), options.background}),
           FlashIo(storage_, cache_, prefetcher_, shared_.flash_versions), open_files_, &regions_},
          shared_.inode_locks, shared_.range_locks),
      write_back_(storage_, files_, shared_.write_back,
                  {.discard = options.discard.value_or(storage_.block().gains_from_discard())}) {
  identity_.Refresh();
}

Result<std::unique_ptr<Engine>> Engine::Open(Device device, const MountOptions& options) {
  const Superblock superblock = TRY(IdentifyVolume(device));
  const Neighbours::Segment segment = TRY(device.neighbours->Join(
      kCacheOffset, HostCache::RoomFor(options.CacheBytes(superblock.memory_zone_bytes))));
  auto& shared = *reinterpret_cast<SharedState*>(segment.data);
  if (segment.fresh) shared.Initialize(superblock);
  if (shared.layout != SharedState::kLayout) return kOtherVersion;
  if (shared.uuid != superblock.uuid) return kOtherNamespace;

  Mapping zeros = TRY(Mapping::OfZeros(Descriptors::kBytes));
  std::unique_ptr<Engine> engine(
      new Engine(std::move(device), superblock, segment, options, std::move(zeros)));
  TRY(engine->Join(segment));
  engine->WatchProcess();
  // Whoever filled the memory zone may be gone.
  engine->write_back_.Nudge();
  return engine;
}

Status Engine::Recover() {
  TRY(storage_.memory().Validate());
  TRY(storage_.Recover());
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
  if (segment.fresh) TRY(Recover());
  files_.flash_io().set_client(clients_.self());
  const bool reaped = !segment.fresh && TRY(DropDeadClients());
  Become(TRY(clients_.Add(*device_.neighbours)));
  if (segment.fresh) TRY(stamps_.MarkMountedAsFirst());
  TRY(device_.neighbours->FinishJoining());
  if (!segment.fresh) TRY(stamps_.MarkMountedAsJoiner());
  return reaped ? pager_.EndAbandonedRegions() : Status();
}

void Engine::Become(ClientId client) {
  clients_.Become(client);
  files_.flash_io().set_client(client);
}

Result<bool> Engine::ReapDeadClients() {
  const NoCancellation no_cancellation;
  if (!TRY(DropDeadClients())) return false;
  TRY(pager_.EndAbandonedRegions());
  return true;
}

// The part of reaping that writes no data, and so needs no client.
Result<bool> Engine::DropDeadClients() {
  const std::vector<Clients::Dead> all_dead = clients_.FindDead();
  if (all_dead.empty()) return false;

  // Their files stay open until what they were doing to them is over.
  TRY(files_.RepairLocks());
  TRY(storage_.overwrites().Recover());
  for (const Clients::Dead& dead : all_dead) {
    // The flash and the pages that it held go back to the allocators.
    const Transaction freeing = TRY(storage_.journal().Begin());
    const Status removed = clients_.Remove(dead, [&] {
      file_locks_.DropOfProcesses(
          [&](const LockingProcess& owner) { return owner.client == dead.id; });
      open_files_.DropAll(dead.id);
      regions_.ForEachOfAll([&](Region& region) {
        // Only damage makes this fail, and ending the region then meets it again.
        if (region.holders.Has(dead.id)) Ignore(KeepPinnedPages(storage_, freeing, region));
        region.holder_died |= region.holders.Has(dead.id);
        region.holders.Remove(dead.id);
      });
      storage_.flash().LetGoAll(freeing, dead.id);
      cache_.Reap(dead.id);
      return Status();
    });
    if (removed.code() != kLockBusy.code) TRY(removed);
  }
  TRY(files_.SettleAll());
  return true;
}

WrittenBytes Engine::Written() const {
  WrittenBytes written = files_.CountWritten();
  written.byte_path += shared_.written_before.byte_path;
  written.block_path += shared_.written_before.block_path;
  written.written_back += shared_.written_before.written_back;
  return written;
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
  file_locks_.DropOfProcesses(
      [&](const LockingProcess& owner) { return owner.client == clients_.self(); });

  Ignore(write_back_.Finish());
  write_back_.Stop();
  prefetcher_.Stop();
  const Result<bool> reaped = ReapDeadClients();
  storage_.memory().SavePins();
  {
    Transaction transaction = TRY(storage_.journal().Begin());
    clients_.Leave();
    *TRY(transaction.Edit<WrittenBytes>(kWrittenAddress)) = Written();
    TRY(reaped);
    TRY(transaction.Commit());
  }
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
    const Transaction pausing = TRY(storage_.journal().Begin());
    storage_.journal().Pause(pausing);
    TRY(device_.neighbours->PrepareChild());
    const ClientId child = TRY(clients_.Add(*device_.neighbours));
    regions_.ForEachOfAll([&](Region& region) {
      region.holders.Has(clients_.self()) ? region.holders.Add(child)
                                          : region.holders.Remove(child);
    });
    return child;
  }();
  descriptors_.LockForFork();
  identity_.LockForFork();
  regions_.LockForFork();
  if (child_.ok()) open_files_.ShareAll(clients_.self(), *child_);
}

bool Engine::FinishFork(ForkSide side) {
  device_.neighbours->FinishFork(side);
  if (side == ForkSide::kChild) {
    inherited_ = child_.error();
    if (child_.ok()) Become(*child_);
    write_back_.ForgetThread();
    prefetcher_.ForgetThreads();
  }
  regions_.UnlockAfterFork();
  identity_.UnlockAfterFork();
  descriptors_.UnlockAfterFork();
  storage_.journal().Resume();
  return inherited_.ok();
}

Status Engine::ResumeInChild() {
  TRY(inherited_);
  return Do(request::RefreshCredentials{});
}

}  // namespace mssdfs
