#ifndef MSSDFS_EMU_DEVFS_HELD_DEVICE_H_
#define MSSDFS_EMU_DEVFS_HELD_DEVICE_H_

#include "emu/devfs/service.h"
#include "ulibfs/device/device.h"

namespace mssdfs::devfs {

// Opens the volume so that no other process can mount it, and no other user can open its zones.
Result<Device> HoldDevice(const ServiceOptions& options);

}  // namespace mssdfs::devfs

#endif  // MSSDFS_EMU_DEVFS_HELD_DEVICE_H_
