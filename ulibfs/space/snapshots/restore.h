#ifndef ULIBFS_SPACE_SNAPSHOTS_RESTORE_H_
#define ULIBFS_SPACE_SNAPSHOTS_RESTORE_H_

#include <memory>
#include <string_view>

#include "ulibfs/base/mapping.h"
#include "ulibfs/device/device.h"
#include "ulibfs/space/snapshots/catalog.h"

namespace mssdfs {

// Makes a memory zone show a snapshot, as a volume that has just lost power and has no snapshots.
// Its label is put in `label`, which the zone's block zone must show: see SnapshotBlockZone.
Status LoadSnapshot(BlockZone& block, const Catalog& catalog, const SnapshotRecord& record,
                    MemoryZone& memory, LabelPage& label);

// Shows a block zone with a label of its own, in memory. Other writes are EROFS.
class SnapshotBlockZone final : public BlockZone {
 public:
  SnapshotBlockZone(std::shared_ptr<BlockZone> zone, LabelPage& label)
      : zone_(std::move(zone)), label_(label) {}

  uint64_t bytes() const override { return zone_->bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Flush(Site /*site*/) override { return {}; }

 private:
  const std::shared_ptr<BlockZone> zone_;
  LabelPage& label_;
};

// Rebuilds the memory zone from a snapshot, whatever that zone holds. Every snapshot stays. It
// calls provide(size) to get device.memory, once nothing can refuse any more. Nobody else may be
// using the device.
Status RollBack(Device& device, std::string_view name,
                FunctionRef<Status(const Superblock&)> provide);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_RESTORE_H_
