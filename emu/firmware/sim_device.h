// The `sim` back end: ulibfs's Device, on the firmware model.
#ifndef EMU_FIRMWARE_SIM_DEVICE_H_
#define EMU_FIRMWARE_SIM_DEVICE_H_

#include <memory>
#include <mutex>

#include "emu/firmware/firmware.h"
#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs::firmware {

// Whole pages are cheapest through the block interface, and the adaptive split, which times the
// paths by the real clock, cannot learn that.
inline constexpr uint32_t kSimSplit = kMinSplit;

// A modelled device that threads share. It lives in this process alone.
struct Ssd {
  explicit Ssd(const Profile& profile, Media media = {}) : firmware(profile, std::move(media)) {
    firmware.Recover();
  }

  // After the work that the device has put off, so that its traffic is counted too. Its time is
  // not, since no host would wait for it.
  Usage DrainedUsage();

  // Held from the start of a transaction to its commit, so that no other thread sends a line with
  // some of its stores. It is the innermost lock.
  std::recursive_mutex mutex;
  Firmware firmware;
  uint32_t last_transaction = 0;
  Time draining = 0;
};

// The host's side of a device, which has one at a time.
Result<Device> Connect(const std::shared_ptr<Ssd>& ssd);

// Connects to the device, and makes an empty volume of both its zones. Its identity is fixed, so
// that runs repeat. Give the result to Engine::Open.
Result<Device> ConnectAndFormat(const std::shared_ptr<Ssd>& ssd, Mode mode = Mode::kSync,
                                uint32_t split = kSimSplit);

// The same on a new device, for a caller that does not want its figures.
Result<Device> MakeSimDevice(const Profile& profile, Mode mode = Mode::kSync,
                             uint32_t split = kSimSplit);

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_SIM_DEVICE_H_
