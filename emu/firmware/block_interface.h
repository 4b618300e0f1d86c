#ifndef EMU_FIRMWARE_BLOCK_INTERFACE_H_
#define EMU_FIRMWARE_BLOCK_INTERFACE_H_

#include "emu/firmware/sim_device.h"
#include "ulibfs/device/block/update_record.h"

namespace mssdfs::firmware {

// The part of the device after the memory zone.
class BlockInterface final : public BlockZone {
 public:
  explicit BlockInterface(std::shared_ptr<Ssd> ssd) : ssd_(std::move(ssd)) {}

  uint64_t bytes() const override;
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Flush(Site site) override;
  Status Discard(FlashExtent extent) override;
  bool gains_from_discard() const override { return true; }

 private:
  Result<PageNumber> Locate(FlashExtent extent) const;
  void WaitAfter(FunctionRef<void()> meanwhile);

  const std::shared_ptr<Ssd> ssd_;
};

class RecordInterface final : public RecordArea {
 public:
  explicit RecordInterface(std::shared_ptr<Ssd> ssd) : ssd_(std::move(ssd)) {}

  bool Append(std::span<const std::byte> record) override;
  Ends ends() override { return seen_; }
  void AwaitHead(uint64_t position) override;

 private:
  void Look();

  const std::shared_ptr<Ssd> ssd_;
  Ends seen_{};
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_BLOCK_INTERFACE_H_
