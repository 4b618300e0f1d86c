#ifndef ULIBFS_DEVICE_MEMORY_LOCAL_MEMORY_ZONE_H_
#define ULIBFS_DEVICE_MEMORY_LOCAL_MEMORY_ZONE_H_

#include <span>

#include "ulibfs/base/mapping.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/device/memory/pinned_pages.h"

namespace mssdfs {

// A zone whose page table the library itself walks and changes, under TableLocks.
class LocalMemoryZone final : public MemoryZone {
 public:
  LocalMemoryZone(Mapping mapping, Durability durability, Recorder* recorder = nullptr)
      : LocalMemoryZone(std::span(mapping.data(), mapping.bytes()), durability, recorder) {
    mapping_ = std::move(mapping);
  }
  // The caller keeps `zone`. Persistence says what the last two are.
  LocalMemoryZone(std::span<std::byte> zone, Durability durability, Recorder* recorder,
                  DeviceTransactions* transactions = nullptr)
      : MemoryZone(durability, zone, recorder, transactions), zone_(zone) {
    if (durability == Durability::kCacheline && recorder == nullptr)
      persistence().guard().Watch(0, zone);
  }

  Status Format(uint64_t bytes) override;
  Status Open() override;
  void Share(Shared* shared) override { locks_.Share(shared); }
  Status Recover() override;
  Status RepairAbandoned() override { return TableStatus(locks_.RepairAbandoned()); }
  Status Divide(uint32_t groups) override;
  bool IsBusy(uint32_t group) const override { return locks_.IsBusy(group); }
  Result<std::span<std::byte>> WritableMedia() override { return zone_; }
  void NoteRewrite() override { locks_.RequireRecovery(); }
  std::span<const std::byte> media() const override { return zone_; }
  bool CanShow() override;
  Status Show(VirtualRange range, std::byte* to) override;
  void WatchPins(PinMarks& marks, const ZoneFile& file) override;
  void StopWatchingPins() override;
  Status MarkPinned(VirtualRange range) override;
  void SavePins() override;

 private:
  Result<uint64_t> ReservePages(const Reservation& reservation) override;
  Status ReleasePages(VirtualRange range) override;
  Status SwapPages(const Swap& swap) override;
  Status GrowTable(uint64_t bytes) override;

  // Comes after the handle of the table has been set up.
  void Attach();
  ppt_logs LogsOf(VirtualRange range);
  // Runs a page table function under these logs' locks. If the zone is full it looks for pages that
  // are only out of reach, and tries again under the locks of `retry_logs` as well.
  Status Change(ppt_logs logs, ppt_logs retry_logs, FunctionRef<int()> change);
  void RecountPins();
  // Marks the range's poisoned pages, so that nobody gets them once they are free.
  Status MarkPoisoned(VirtualRange range);
  // Calls visit(pages of the zone) for the parts of the range that have memory.
  int ForEachBacked(VirtualRange range, FunctionRef<void(Interval)> visit);

  std::span<std::byte> zone_;
  Mapping mapping_;
  TableLocks locks_{*table(), [this] { RecountPins(); }};
  std::optional<PinnedPages> pins_;
  std::atomic<bool> has_shown_ = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_LOCAL_MEMORY_ZONE_H_
