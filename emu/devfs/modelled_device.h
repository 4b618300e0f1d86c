// The service on the `sim` back end.
#ifndef MSSDFS_EMU_DEVFS_MODELLED_DEVICE_H_
#define MSSDFS_EMU_DEVFS_MODELLED_DEVICE_H_

#include "emu/firmware/sim_device.h"

namespace mssdfs::devfs {

// Sends all of a volume's traffic through a modelled SSD of the same sizes, which it returns. The
// model ends with the process, so the images go on holding what outlives a power cut: the flash,
// and the device RAM that the capacitor protects.
//
// With a capacitor the journals stay in that RAM, and a change reaches the flash once, not twice.
Result<std::shared_ptr<firmware::Ssd>> AttachModel(Device& device, bool capacitor);

}  // namespace mssdfs::devfs

#endif  // MSSDFS_EMU_DEVFS_MODELLED_DEVICE_H_
