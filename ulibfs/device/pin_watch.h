#ifndef ULIBFS_DEVICE_PIN_WATCH_H_
#define ULIBFS_DEVICE_PIN_WATCH_H_

#include <new>

#include "ulibfs/base/mapping.h"
#include "ulibfs/device/device.h"
#include "ulibfs/device/memory/pinned_pages.h"

namespace mssdfs {

// For a device's sole user: transfers of a killed process may still reach pages that are free.
class PinWatch {
 public:
  explicit PinWatch(Device& device)
      : device_(device), zeros_(Mapping::OfZeros(sizeof(PinMarks)).Take()) {
    if (zeros_.data() == nullptr) throw std::bad_alloc();
    device.memory->WatchPins(marks(), device.memory_file);
  }
  PinWatch(const PinWatch&) = delete;
  PinWatch& operator=(const PinWatch&) = delete;
  ~PinWatch() { device_.memory->StopWatchingPins(); }

 private:
  PinMarks& marks() const { return *reinterpret_cast<PinMarks*>(zeros_.data()); }

  Device& device_;
  const Mapping zeros_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_PIN_WATCH_H_
