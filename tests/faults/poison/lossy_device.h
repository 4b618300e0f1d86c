#ifndef TESTS_FAULTS_POISON_LOSSY_DEVICE_H_
#define TESTS_FAULTS_POISON_LOSSY_DEVICE_H_

#include <memory>

#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {

// An empty volume on persistent memory that can lose pages. Each test program has its own kind.
class LossyDevice {
 public:
  static std::unique_ptr<LossyDevice> Make(Mode mode);
  virtual ~LossyDevice() = default;

  virtual Device Open() = 0;
  // The page is one that a device of this volume has mapped.
  virtual void Poison(const std::byte* page) = 0;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_POISON_LOSSY_DEVICE_H_
