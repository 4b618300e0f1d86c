// The service on the `sim` back end.
#ifndef MSSDFS_TOOLS_SERVE_MODELLED_DEVICE_H_
#define MSSDFS_TOOLS_SERVE_MODELLED_DEVICE_H_

#include "emu/firmware/sim_device.h"

namespace mssdfs::service {

// Sends all of a volume's traffic through a modelled SSD of the same sizes, which it returns. The
// model ends with the process, so the images go on holding what outlives a power cut: the flash,
// and the device RAM that the capacitor protects.
//
// With a capacitor the journals stay in that RAM, and a change reaches the flash once, not twice.
Result<std::shared_ptr<firmware::Ssd>> AttachModel(Device& device, bool capacitor);

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_MODELLED_DEVICE_H_
