#include "ulibfs/journal/overwrite_log.h"

#include <sys/stat.h>

#include <vector>

#include "ulibfs/base/checksum.h"
#include "ulibfs/device/memory/overlay.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

uint64_t SealOf(const LaneHeader& header, const void* data) {
  const std::array<uint64_t, 2> fields{Raw(header.target), header.bytes};
  return Seal(Checksum(data, header.bytes, Checksum(fields.data(), sizeof(fields))));
}

}  // namespace

Affinity& OverwriteLog::affinity() const {
  constinit thread_local Affinity affinity;
  return affinity.In(set_);
}

Result<uint32_t> OverwriteLog::TakeLane(InodeNumber inode) {
  // The first release finds a record's file by its lane.
  if (!layout_.has_groups) {
    const uint32_t fixed = Raw(inode) % kMinLanes;
    LaneOf(inode).store(fixed, std::memory_order_release);
    TRY(Lock(fixed));
    return fixed;
  }
  // A new record in the same lane ends the last one at no cost.
  const uint32_t last = LaneOf(inode).load(std::memory_order_relaxed);
  if (shared_.lanes[last].inode.load(std::memory_order_relaxed) == inode && TryLock(last).ok())
    return last;

  Affinity& thread = affinity();
  thread.MoveOnIfShared(shared_.lanes[thread.place()].applying.BeginRead(), layout_.lanes);
  const auto of_same_lock = [&](InodeNumber owner) {
    return owner != InodeNumber::kNone && &LaneOf(owner) == &LaneOf(inode);
  };
  for (uint32_t tried = 0;; tried++) {
    const uint32_t lane = (thread.place() + tried) % layout_.lanes;
    if (lane != LaneOf(inode).load(std::memory_order_relaxed)) {
      TRY(RetireIf(LaneOf(inode), of_same_lock));
      LaneOf(inode).store(lane, std::memory_order_release);
    }
    const Status taken = TryLock(lane);
    if (taken.ok()) return lane;
    if (taken.code() != kLockBusy.code) return taken.error();
    if ((tried + 1) % layout_.lanes == 0 && !Patience::Nap()) return kLockBusy;
  }
}

Status OverwriteLog::Overwrite(InodeNumber inode, VirtualAddress target, const void* from,
                               uint64_t bytes, Retirement retirement) {
  const uint32_t index = TRY(TakeLane(inode));
  Lane& lane = shared_.lanes[index];
  Status status = Write(index, {0, target, bytes, Raw(inode), {}}, from);
  if (!status.ok() || retirement == Retirement::kAtOnce) {
    const Status erased = Erase(index);
    if (status.ok()) status = erased;
  }
  affinity().NoteVisit(index, lane.applying.BeginRead());
  lane.lock.Unlock();
  return status;
}

Status OverwriteLog::Write(uint32_t index, const LaneHeader& unsealed, const void* from) {
  Lane& lane = shared_.lanes[index];
  const InodeNumber inode{static_cast<uint32_t>(unsealed.inode)};
  lane.incoming.store(inode, std::memory_order_release);
  LaneHeader header = unsealed;
  TRY(memory_.Write(LaneAddress(index) + sizeof(header), from, header.bytes, Site::kLaneDataFlush));
  header.seal = SealOf(header, from);
  TRY(memory_.Write(LaneAddress(index), &header, sizeof(header), Site::kLaneHeaderFlush));
  // The record is durable before any of the old bytes is lost.
  memory_.persistence().Fence(Site::kLaneRecordFence);
  // Only now is the last record gone for good, so that its file need not wait for the lane.
  lane.inode.store(inode, std::memory_order_release);
  lane.incoming.store(InodeNumber::kNone, std::memory_order_release);
  lane.applying.BeginChange();
  const Status applied = Apply(header.target, from, header.bytes);
  lane.applying.EndChange();
  return applied;
}

Status OverwriteLog::Apply(VirtualAddress target, const void* from, uint64_t bytes) {
  TRY(memory_.Write(target, from, bytes, Site::kLaneApplyFlush));
  // The bytes are durable before the next record overwrites this one.
  memory_.persistence().Fence(Site::kLaneApplyFence);
  return {};
}

Status OverwriteLog::Erase(uint32_t index) {
  auto* header = TRY(memory_.Locate<LaneHeader>(LaneAddress(index)));
  memory_.persistence().Store(&header->seal, uint64_t{0});
  memory_.persistence().Flush(header, sizeof(header->seal), Site::kLaneRetireFlush);
  // The record is gone before its bytes change in another way.
  memory_.persistence().Fence(Site::kLaneRetireFence);
  Forget(index);
  return {};
}

void OverwriteLog::Forget(uint32_t index) {
  Lane& lane = shared_.lanes[index];
  if (Sequence::Changing(lane.applying.BeginRead())) lane.applying.EndChange();
  lane.inode.store(InodeNumber::kNone, std::memory_order_release);
  lane.incoming.store(InodeNumber::kNone, std::memory_order_release);
}

// Whether the bytes are data of a file that uses this lane. A volume of the first release may hold
// a record whose file has gone, and whose pages are free or another file's.
Result<bool> OverwriteLog::HasOwner(uint32_t lane, const LaneHeader& header) const {
  const auto owns = [&](uint64_t number) -> Result<bool> {
    const VirtualAddress address = InodeAddress(InodeNumber{static_cast<uint32_t>(number)});
    const Inode inode = TRY(memory_.LoadOrZero<Inode>(address));
    if (!S_ISREG(inode.cold.mode) || !inode.hot.partition.valid()) return false;
    const uint64_t start = Raw(inode.hot.partition.start());
    return Raw(header.target) >= start &&
           Raw(header.target) + header.bytes - start <=
               std::min(inode.hot.data_end, inode.hot.partition.bytes());
  };
  if (TRY(memory_.BackedBytes(header.target, header.bytes)) != header.bytes) return false;
  if (layout_.has_groups) return header.inode < layout_.slots ? owns(header.inode) : false;
  const uint64_t slabs = TRY(memory_.Load<SlotTableHeader>(kInodeHeaderAddress)).slab_limit;
  const uint64_t limit = std::min(slabs * kSlotsPerSlab, layout_.slots);
  if (header.inode < limit && header.inode % kMinLanes == lane && TRY(owns(header.inode)))
    return true;
  for (uint64_t number = lane; number < limit; number += kMinLanes) {
    if (TRY(owns(number))) return true;
  }
  return false;
}

Status OverwriteLog::Replay(uint32_t lane) {
  const auto* media = TRY(memory_.Locate<LaneHeader>(LaneAddress(lane)));
  const LaneHeader header = Snapshot(*media);
  if (header.seal == 0) {
    // A killed writer may have retired its record in the cache alone.
    memory_.persistence().Flush(media, sizeof(header.seal), Site::kLaneRewriteFlush);
    memory_.persistence().Fence(Site::kLaneRewriteFence);
    Forget(lane);
    return {};
  }
  if (header.bytes <= kMaxLoggedBytes) {
    std::vector<std::byte> data(header.bytes);
    TRY(memory_.Read(LaneAddress(lane) + sizeof(header), data.data(), data.size()));
    if (SealOf(header, data.data()) == header.seal) {
      if (Raw(header.target) < kMaxFileBytes || Raw(header.target) > kVirtualBytes - data.size()) {
        return Damaged("the overwrite log has a bad record");
      }
      if (!TRY(HasOwner(lane, header))) return Erase(lane);
      // A killed writer may have left the header, which it writes last, in the cache alone.
      TRY(memory_.Write(LaneAddress(lane), &header, sizeof(header), Site::kLaneRewriteFlush));
      memory_.persistence().Fence(Site::kLaneRewriteFence);
      // A page that has been sealed had the bytes already, and its damage is for its readers to
      // find.
      if (const Status applied = Apply(header.target, data.data(), data.size());
          applied.error().why != kDamagedDataText)
        TRY(applied);
    }
  }
  return Erase(lane);
}

Status OverwriteLog::Recover() {
  for (uint32_t lane = 0; lane < layout_.lanes; lane++) TRY(Replay(lane));
  return {};
}

Status OverwriteLog::RepairAbandoned() {
  for (uint32_t lane = 0; lane < layout_.lanes; lane++)
    TRY(shared_.lanes[lane].lock.RepairIfAbandoned([&] { return Replay(lane); }));
  return {};
}

bool OverwriteLog::TryReadPast(InodeNumber inode, FunctionRef<void()> read,
                               FunctionRef<bool()> otherwise) const {
  const uint32_t index = LaneOf(inode);
  const Lane& lane = shared_.lanes[index];
  const uint64_t begun = lane.applying.BeginRead();
  const auto unchanged = [&] { return lane.applying.Unchanged(begun) && LaneOf(inode) == index; };
  if (!Sequence::Changing(begun) || lane.inode != inode) return otherwise() && unchanged();

  const Result<LaneHeader> header = memory_.Load<LaneHeader>(LaneAddress(index));
  if (!header.ok() || header->bytes > kMaxLoggedBytes) return false;
  std::vector<std::byte> data(header->bytes);
  if (!memory_.Read(LaneAddress(index) + sizeof(LaneHeader), data.data(), data.size()).ok())
    return false;
  Overlay overlay(memory_);
  overlay.Show({{header->target, data.data(), data.size()}});
  read();
  return unchanged();
}

}  // namespace mssdfs
