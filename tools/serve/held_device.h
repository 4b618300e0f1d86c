#ifndef MSSDFS_TOOLS_SERVE_HELD_DEVICE_H_
#define MSSDFS_TOOLS_SERVE_HELD_DEVICE_H_

#include "tools/serve/service.h"
#include "ulibfs/device/device.h"

namespace mssdfs::service {

// Opens the volume so that no other process can mount it, and no other user can open its zones.
Result<Device> HoldDevice(const ServiceOptions& options);

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_HELD_DEVICE_H_
