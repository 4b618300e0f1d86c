#include "ulibfs/journal/overwrite_log.h"

#include <sys/stat.h>

#include <vector>

#include "ulibfs/base/checksum.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

VirtualAddress LaneAddress(uint64_t lane) { return kLanesAddress + lane * kLaneBytes; }

uint64_t SealOf(const LaneHeader& header, const void* data) {
  const std::array<uint64_t, 2> fields{Raw(header.target), header.bytes};
  return Seal(Checksum(data, header.bytes, Checksum(fields.data(), sizeof(fields))));
}

}  // namespace

template <typename Work>
Status OverwriteLog::InLane(uint64_t lane, const Work& work) {
  TRY(shared_[lane].lock.Lock([&] { return Replay(lane); }));
  const Status status = work();
  shared_[lane].lock.Unlock();
  return status;
}

Status OverwriteLog::Overwrite(InodeNumber inode, VirtualAddress target, const void* from,
                               uint64_t bytes, Retirement retirement) {
  const uint64_t lane = Raw(inode) % kLanes;
  return InLane(lane, [&] {
    shared_[lane].inode = inode;
    const Status written = Write(inode, target, from, bytes);
    if (written.ok() && retirement == Retirement::kLater) return written;
    const Status erased = Erase(lane);
    return written.ok() ? erased : written;
  });
}

Status OverwriteLog::Write(InodeNumber inode, VirtualAddress target, const void* from,
                           uint64_t bytes) {
  const uint64_t lane = Raw(inode) % kLanes;
  LaneHeader header{0, target, bytes, Raw(inode), {}};
  TRY(memory_.Write(LaneAddress(lane) + sizeof(header), from, bytes, Site::kLaneDataFlush));
  header.seal = SealOf(header, from);
  TRY(memory_.Write(LaneAddress(lane), &header, sizeof(header), Site::kLaneHeaderFlush));
  // The record is durable before any of the old bytes is lost.
  memory_.persistence().Fence(Site::kLaneRecordFence);
  return Apply(target, from, bytes);
}

Status OverwriteLog::Apply(VirtualAddress target, const void* from, uint64_t bytes) {
  TRY(memory_.Write(target, from, bytes, Site::kLaneApplyFlush));
  // The bytes are durable before the next record overwrites this one.
  memory_.persistence().Fence(Site::kLaneApplyFence);
  return {};
}

Status OverwriteLog::Retire(InodeNumber inode) {
  const uint64_t lane = Raw(inode) % kLanes;
  return InLane(lane, [&] { return shared_[lane].inode == inode ? Erase(lane) : Status(); });
}

Status OverwriteLog::Erase(uint64_t lane) {
  auto* header = TRY(memory_.Locate<LaneHeader>(LaneAddress(lane)));
  memory_.persistence().Store(&header->seal, uint64_t{0});
  memory_.persistence().Flush(header, sizeof(header->seal), Site::kLaneRetireFlush);
  // The record is gone before its bytes change in another way.
  memory_.persistence().Fence(Site::kLaneRetireFence);
  shared_[lane].inode = InodeNumber::kNone;
  return {};
}

// Whether the bytes are data of a file that uses this lane. A volume of the first release may hold
// a record whose file has gone, and whose pages are free or another file's.
Result<bool> OverwriteLog::HasOwner(uint64_t lane, const LaneHeader& header) const {
  const auto owns = [&](uint64_t number) -> Result<bool> {
    const VirtualAddress address = InodeAddress(InodeNumber{static_cast<uint32_t>(number)});
    if (TRY(memory_.Translate(address)).data == nullptr) return false;
    const Inode inode = TRY(memory_.Load<Inode>(address));
    if (!S_ISREG(inode.cold.mode) || !inode.hot.partition.valid()) return false;
    const uint64_t start = Raw(inode.hot.partition.start());
    return Raw(header.target) >= start &&
           Raw(header.target) + header.bytes - start <=
               std::min(inode.hot.data_end, inode.hot.partition.bytes());
  };
  if (TRY(memory_.BackedBytes(header.target, header.bytes)) != header.bytes) return false;
  const uint64_t groups = TRY(memory_.Load<SlotTableHeader>(kInodeHeaderAddress)).slab_limit;
  const uint64_t limit = std::min(groups * kSlotsPerSlab, Layout::SlotsFor(memory_.bytes()));
  if (header.inode < limit && header.inode % kLanes == lane && TRY(owns(header.inode))) return true;
  for (uint64_t number = lane; number < limit; number += kLanes) {
    if (TRY(owns(number))) return true;
  }
  return false;
}

Status OverwriteLog::Replay(uint64_t lane) {
  const auto* media = TRY(memory_.Locate<LaneHeader>(LaneAddress(lane)));
  const LaneHeader header = Snapshot(*media);
  if (header.seal == 0) {
    // A killed writer may have retired its record in the cache alone. A fence follows in
    // Storage::Recover, or in the repair of the writer's inode lock.
    memory_.persistence().Flush(media, sizeof(header.seal), Site::kLaneRewriteFlush);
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
      TRY(Apply(header.target, data.data(), data.size()));
    }
  }
  return Erase(lane);
}

Status OverwriteLog::Recover() {
  for (uint64_t lane = 0; lane < kLanes; lane++) TRY(InLane(lane, [&] { return Replay(lane); }));
  return {};
}

}  // namespace mssdfs
