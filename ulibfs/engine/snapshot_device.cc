#include "ulibfs/engine/snapshot_device.h"

#include <ctime>

#include "ulibfs/base/failure.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/device/process_neighbours.h"
#include "ulibfs/engine/shared_state.h"
#include "ulibfs/space/snapshots/restore.h"

namespace mssdfs {
namespace {

// Joins early, and keeps the start of the segment for the snapshot's label and memory zone.
class SnapshotReaders final : public Neighbours {
 public:
  Result<Segment> JoinEarly(const ZoneFile& block_file, uint32_t id, uint64_t zone_bytes,
                            uint64_t cache_bytes) {
    readers_ = std::make_unique<NoNeighbours>();
    if (block_file.fd() >= 0) {
      // A child of fork gets a block file of its own, and shares this one.
      held_ = TRY(ZoneFile::Open(block_file.path(), ZoneFile::Access::kSnapshots));
      TRY(held_.HoldSnapshot(id));
      readers_ = std::make_unique<ProcessNeighbours>(held_.fd(), block_file.fd(),
                                                     block_file.alias_lock(), id);
    }
    const uint64_t kept = zone_bytes + kHugePageBytes;
    const Segment whole = TRY(readers_->Join(kept + kCacheOffset, HostCache::RoomFor(cache_bytes)));
    rest_ = {whole.data + kept, whole.bytes - kept, whole.fresh};
    return whole;
  }

  Result<Segment> Join(uint64_t /*bytes*/, uint64_t /*extra_bytes*/) override { return rest_; }
  Status FinishJoining() override { return readers_->FinishJoining(); }
  bool Adopt(ClientId client) override { return readers_->Adopt(client); }
  bool Alive(ClientId client) override { return readers_->Alive(client); }
  void Depart() override { readers_->Depart(); }
  bool AllDeparted() override { return readers_->AllDeparted(); }
  Status PrepareChild() override { return readers_->PrepareChild(); }
  void FinishFork(ForkSide side) override { readers_->FinishFork(side); }

 private:
  ZoneFile held_;
  std::unique_ptr<Neighbours> readers_;
  Segment rest_{};
};

std::string UtcText(int64_t nanoseconds) {
  const time_t seconds = nanoseconds / kNanosecondsPerSecond;
  tm parts{};
  std::array<char, 32> text{};
  return {text.data(), strftime(text.data(), text.size(), "%F %T UTC", gmtime_r(&seconds, &parts))};
}

}  // namespace

Result<Device> OpenSnapshot(const SnapshotPath& path, const MountOptions& options) {
  return OpenSnapshot(TRY(OpenBlockZone(path.volume, ZoneFile::Access::kSnapshots)), path.name,
                      options);
}

Result<Device> OpenSnapshot(Device device, std::string_view name, const MountOptions& options) {
  const Catalog first = TRY(Catalog::Read(*device.block));
  const SnapshotRecord record = TRY(first.Find(name));
  const uint64_t zone_bytes = first.label.memory_zone_bytes;
  auto readers = std::make_unique<SnapshotReaders>();
  const Neighbours::Segment segment = TRY(
      readers->JoinEarly(device.block_file, record.id, zone_bytes, options.CacheBytes(zone_bytes)));
  // It may have been deleted before it was held.
  if (TRY(TRY(Catalog::Read(*device.block)).Find(name)).id != record.id)
    return Error{EBUSY, "the snapshot is being deleted"};

  LabelPage& label = *reinterpret_cast<LabelPage*>(segment.data);
  device.memory = std::make_unique<LocalMemoryZone>(
      std::span(segment.data + kHugePageBytes, zone_bytes), Durability::kEmulated, nullptr);
  if (segment.fresh) TRY(LoadSnapshot(*device.block, first, record, *device.memory, label));
  device.block = std::make_unique<SnapshotBlockZone>(std::move(device.block), label);
  device.neighbours = std::move(readers);
  device.snapshot = record.id;
  return device;
}

Error AdviseRollback(const std::string& volume, Error error) {
  if (error.code != ENOENT && error.code != EINVAL && error.code != EUCLEAN && error.code != ESTALE)
    return error;
  std::string why = Describe(error);
  const Result<Device> device = OpenBlockZone(volume, ZoneFile::Access::kSnapshots);
  const Result<Catalog> catalog = device.ok() ? Catalog::Read(*device->block) : device.error();
  if (catalog->records.empty() || device->block->bytes() < catalog->label.block_zone_bytes)
    return FailureWithText(error.code, why);
  const auto resumed =
      std::ranges::find(catalog->records, catalog->root.restoring, &SnapshotRecord::id);
  if (resumed != catalog->records.end())
    return ErrorOf(error.code, "{}: run `mssdfs snapshot rollback {} {}`", why, volume,
                   resumed->name.data());
  // Zones that do not belong together come with advice of their own.
  if (error.code == ESTALE) return FailureWithText(error.code, why);
  if (error.code == ENOENT) why = fmt::format("the memory zone is gone ({})", why);
  const SnapshotRecord& newest = catalog->records.back();
  return ErrorOf(error.code,
                 "{0}. The newest snapshot is {1}, from {2}. `mssdfs "
                 "snapshot rollback {3} {1}` "
                 "rebuilds the volume from it, and gives up all later changes",
                 why, newest.name.data(), UtcText(newest.created), volume);
}

}  // namespace mssdfs
