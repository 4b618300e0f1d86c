#ifndef ULIBFS_DEVICE_MEMORY_DRIVER_MEMORY_ZONE_H_
#define ULIBFS_DEVICE_MEMORY_DRIVER_MEMORY_ZONE_H_

#include <memory>
#include <string>

#include "ulibfs/base/mapping.h"
#include "ulibfs/device/memory/memory_zone.h"

namespace mssdfs {

// A zone behind mssd.ko: the MMU translates, and the module changes the table under its locks.
class DriverMemoryZone final : public MemoryZone {
 public:
  // `fd` is the driver's device, and outlives the zone.
  static Result<std::unique_ptr<MemoryZone>> Map(int fd, const std::string& path);

  DriverMemoryZone(int fd, Mapping zone)
      : MemoryZone(Durability::kCacheline, {}, nullptr), fd_(fd), zone_mapping_(std::move(zone)) {
    persistence().guard().Watch(0, {zone_mapping_.data(), zone_mapping_.bytes()});
  }

  Status Format(uint64_t bytes) override;
  Status Open() override;
  // The module has its own locks, finishes what it starts, and recovers when it attaches.
  void Share(Shared* /*shared*/) override {}
  Status Recover() override { return {}; }
  Status RepairAbandoned() override { return {}; }
  Status Divide(uint32_t groups) override;
  Status Validate() override;
  // A process cannot write the page table behind the module's back.
  Result<std::span<std::byte>> WritableMedia() override;
  std::span<const std::byte> media() const override {
    return {zone_mapping_.data(), zone_mapping_.bytes()};
  }

  bool CanShow() override { return true; }
  Status Show(VirtualRange range, std::byte* to) override;

 private:
  Result<uint64_t> ReservePages(const Reservation& reservation) override;
  Status ReleasePages(VirtualRange range) override;
  Status SwapPages(const Swap& swap) override;
  Status GrowTable(uint64_t bytes) override;

  // Returns 0 or a negative errno.
  int Call(unsigned long command, void* argument) const;
  Status ReadTable();
  Status Control(unsigned long command, void* argument) const;

  const int fd_;
  Mapping window_mapping_;
  Mapping zone_mapping_;  // read-only, to tell holes from pages with no system call
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_DRIVER_MEMORY_ZONE_H_
