#include "ulibfs/posix/mount.h"

#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/data/census.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/posix/fork_handlers.h"
#include "ulibfs/posix/mapped_files.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Mount::Mount(Device opened, const Superblock& superblock, Neighbours::Segment segment,
             const MountOptions& options, Mapping descriptor_zeros)
    : device(std::move(opened)),
      shared(*reinterpret_cast<SharedState*>(segment.data)),
      stamps(device, superblock, shared.stamps),
      storage(device, superblock, shared.storage),
      regions(shared.regions, shared.inode_locks, device.block_file.fd()),
      open_files(shared.open_files, regions),
      cache(shared.cache, std::span(segment.data, segment.bytes).subspan(kCacheOffset)),
      prefetcher(storage.block, cache),
      files({storage, cache, prefetcher, shared.costs, shared.flash_versions, open_files,
             options.split.value_or(superblock.split), options.background},
            shared.inode_locks, shared.range_locks),
      write_back(files, shared.write_back,
                 options.discard.value_or(storage.block.gains_from_discard())),
      file_locks(shared.file_locks),
      descriptors(std::move(descriptor_zeros)) {
  files.context().regions = &regions;
  identity.Refresh();
}

Mount::~Mount() { StopWatchingForks(this); }

Result<std::unique_ptr<Mount>> Mount::Open(Device device, const MountOptions& options) {
  const Superblock superblock = TRY(IdentifyVolume(device));
  const Neighbours::Segment segment = TRY(device.neighbours->Join(
      kCacheOffset, HostCache::RoomFor(options.CacheBytes(superblock.memory_zone_bytes))));
  auto& shared = *reinterpret_cast<SharedState*>(segment.data);
  if (segment.fresh) shared.Initialize(superblock);
  if (shared.layout != SharedState::kLayout) return kOtherVersion;
  if (shared.uuid != superblock.uuid) return kOtherNamespace;
  auto mount = std::make_unique<Mount>(std::move(device), superblock, segment, options,
                                       TRY(Mapping::OfZeros(DescriptorTable::kBytes)));
  TRY(mount->Join(segment.fresh));
  WatchForks(mount.get());
  // Whoever filled the memory zone may be gone.
  mount->write_back.Nudge();
  return mount;
}

Status Mount::Join(bool first) {
  TRY(first ? stamps.CheckAsFirst() : stamps.CheckAsJoiner());
  storage.memory.WatchPins(shared.pins, device.memory_file);
  if (first) {
    TRY(storage.memory.Vet());
    TRY(storage.Recover());
    if (!S_ISDIR(TRY(storage.LoadInode(InodeNumber::kRoot)).cold.mode)) {
      return Damaged("the root inode is not a directory");
    }
    TRY(files.SettleAll(true));
    shared.written_before = TRY(storage.memory.Load<WrittenBytes>(kWrittenAddress));
  }
  // No identity yet, so that none is passed over as this mount's own.
  files.context().client = ClientId{kMaxClients};
  const bool reaped = !first && TRY(DropDeadClients());
  files.context().client = TRY(AdoptClient(TRY(storage.journal.Begin()), *device.neighbours));
  lock_owners.SetUser(Raw(client()));
  TRY(device.neighbours->FinishJoining());
  TRY(stamps.MarkMounted());
  return reaped ? EndAbandonedRegions(*this) : Status();
}

Result<ClientId> Mount::AdoptClient(const Transaction& /*locked*/, Neighbours& holder) {
  for (uint32_t id = 0; id < kMaxClients; id++) {
    SharedState::Client& entry = shared.clients[id];
    if (entry.in_use || !holder.Adopt(ClientId{id})) continue;
    lock_owners.Reap(id);
    entry.generation++;
    entry.in_use = true;
    return ClientId{id};
  }
  return Error{EUSERS, "the volume is already in use by as many processes as it allows, 512"};
}

Result<bool> Mount::ReapDeadClients() {
  const NoCancellation no_cancellation;
  if (!TRY(DropDeadClients())) return false;
  TRY(EndAbandonedRegions(*this));
  return true;
}

// The part of reaping that writes no data, and so needs no identity.
Result<bool> Mount::DropDeadClients() {
  std::vector<std::pair<ClientId, uint32_t>> dead;
  {
    const Transaction locked = TRY(storage.journal.Begin());
    for (uint32_t id = 0; id < kMaxClients; id++) {
      if (shared.clients[id].in_use && ClientId{id} != client()) {
        dead.emplace_back(ClientId{id}, shared.clients[id].generation);
      }
    }
  }
  std::erase_if(dead, [this](const auto& other) { return device.neighbours->Alive(other.first); });
  if (dead.empty()) return false;

  // Their files stay open until what they were doing to them is over.
  TRY(files.RepairLocks());
  TRY(storage.overwrites.Recover());
  {
    const Transaction locked = TRY(storage.journal.Begin());
    for (const auto& [id, generation] : dead) {
      SharedState::Client& entry = shared.clients[Raw(id)];
      if (!entry.in_use || entry.generation != generation) continue;
      file_locks.DropOfProcess(id, InodeNumber::kNone);
      Ignore(file_locks.NoteWaiting(id, std::nullopt));
      open_files.DropAll(locked, id, [this](OpenFileId file) {
        file_locks.DropOfOpenFile(file, open_files[file].inode);
      });
      regions.ForEach(locked, [&, dead_id = id](Region& region) {
        // Only damage makes this fail, and ending the region then meets it again.
        if (region.HeldBy(dead_id)) Ignore(KeepPinnedPages(storage, locked, region));
        region.bereaved |= region.HeldBy(dead_id);
        region.SetHolder(locked, dead_id, false);
      });
      storage.flash.LetGoAll(locked, id);
      cache.Reap(id);
      lock_owners.Reap(Raw(id));
      entry.in_use = false;
    }
  }
  TRY(files.SettleAll(false));
  return true;
}

Status Mount::Reclaim(Error full, bool again) {
  if (!again || (full.why != nullptr && std::string_view(full.why) == kFlashHeld.why)) {
    if (!TRY(ReapDeadClients())) TRY(files.SettleAll(false));
    write_back.AwaitBatches();
    return {};
  }
  if (!IsMemoryShortage(full)) return full;
  const Result<bool> freed = write_back.MakeRoom();
  // If data could not leave the memory zone, then metadata is not what has filled it.
  if (!freed.ok()) return freed.error();
  if (*freed) return {};
  if (TRY(TakeCensus(storage, InodeNumber::kNone)).memory_pages == 0) return kMetadataFull;
  return Error{
      ENOSPC,
      "metadata has filled the memory zone, but for files that are being viewed or written"};
}

Status Mount::Settle(InodeNumber inode) {
  TRY(files.Settle(inode));
  write_back.Nudge();
  return {};
}

WrittenBytes Mount::Written() const {
  WrittenBytes written = files.CountWritten();
  written.byte_path += shared.written_before.byte_path;
  written.block_path += shared.written_before.block_path;
  written.written_back += shared.written_before.written_back;
  return written;
}

Status Mount::Leave() {
  TRY(GiveUpIdentity());
  stamps.MarkUnmountedIfLast();
  return {};
}

Status Mount::GiveUpIdentity() {
  Ignore(write_back.Finish());
  write_back.Stop();
  prefetcher.Stop();
  const Result<bool> reaped = ReapDeadClients();
  storage.memory.SavePins();
  Transaction transaction = TRY(storage.journal.Begin());
  shared.clients[Raw(client())].in_use = false;
  *TRY(transaction.Edit<WrittenBytes>(kWrittenAddress)) = Written();
  TRY(reaped);
  return transaction.Commit();
}

Status Mount::RefreshIdentity() {
  const Transaction locked = TRY(storage.journal.Begin());
  identity.Refresh();
  return {};
}

void Mount::MakeRoomForChild() {
  const auto crowded = [this]() -> Result<bool> {
    TRY(inherited_);
    const Transaction locked = TRY(storage.journal.Begin());
    return shared.clients[kMaxClients / 8].in_use;
  }();
  if (crowded.ok() && *crowded) Ignore(ReapDeadClients());
}

void Mount::PrepareFork() {
  mappings.LockForFork();
  child_ = [this]() -> Result<ClientId> {
    TRY(inherited_);
    const Transaction locked = TRY(storage.journal.Begin());
    storage.journal.Pause(locked);
    TRY(device.neighbours->PrepareChild());
    const ClientId child = TRY(AdoptClient(locked, *device.neighbours));
    open_files.Inherit(locked, client(), child);
    regions.ForEach(
        locked, [&](Region& region) { region.SetHolder(locked, child, region.HeldBy(client())); });
    return child;
  }();
}

void Mount::FinishFork(bool in_child) {
  device.neighbours->FinishFork(in_child);
  if (in_child) {
    if (child_.ok()) {
      files.context().client = *child_;
      lock_owners.SetUser(Raw(*child_));
    } else {
      inherited_ = child_.error();
    }
    forked_ = true;
    write_back.ForgetThread();
    prefetcher.ForgetThreads();
  }
  storage.journal.Resume();
  mappings.FinishFork(in_child && !child_.ok());
}

// A child often changes its user before anything else, so its identity is read at its first call.
Status Mount::FinishInChild() {
  TRY(inherited_);
  TRY(RefreshIdentity());
  forked_ = false;
  return {};
}

}  // namespace mssdfs
