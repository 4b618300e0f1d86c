#include "emu/firmware/sim_device.h"

#include "emu/firmware/block_interface.h"
#include "emu/firmware/byte_interface.h"
#include "ulibfs/device/block/record_requester.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs::firmware {

Usage Ssd::DrainedUsage() {
  const std::lock_guard lock(mutex);
  firmware.Wait();
  const Time start = firmware.usage().now;
  firmware.Drain();
  Usage usage = firmware.usage();
  draining += usage.now - start;
  usage.now -= draining;
  return usage;
}

Result<Device> Connect(const std::shared_ptr<Ssd>& ssd) {
  std::unique_ptr<ByteInterface> bytes = TRY(ByteInterface::Open(ssd));
  Device device;
  device.back_end = "sim";
  device.memory = std::make_unique<LocalMemoryZone>(
      bytes->zone(), Durability::kEmulated, /*recorder=*/bytes.get(), /*transactions=*/bytes.get());
  device.recorder = std::move(bytes);
  device.block = std::make_unique<BlockInterface>(ssd);
  if (ssd->firmware.profile().records) {
    device.block = std::make_unique<RecordRequester>(std::move(device.block),
                                                     std::make_unique<RecordInterface>(ssd));
  }
  device.neighbours = std::make_unique<NoNeighbours>();
  return device;
}

Result<Device> ConnectAndFormat(const std::shared_ptr<Ssd>& ssd, Mode mode, uint32_t split) {
  Device device = TRY(Connect(ssd));
  Superblock superblock =
      TRY(NewSuperblock(ssd->firmware.profile().memory_zone, device.block->bytes(), mode, split));
  superblock.uuid.fill(1);
  superblock.hash_seed = 1;
  TRY(FormatDevice(device, superblock));
  return device;
}

Result<Device> MakeSimDevice(const Profile& profile, Mode mode, uint32_t split) {
  TRY(profile.Check());
  return ConnectAndFormat(std::make_shared<Ssd>(profile), mode, split);
}

}  // namespace mssdfs::firmware
