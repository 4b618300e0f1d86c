// Both zones of a volume in this process's memory.
#ifndef TESTS_FAULTS_DAMAGE_IMAGE_H_
#define TESTS_FAULTS_DAMAGE_IMAGE_H_

#include <span>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {

// The memory zone, and then the block zone.
class Image {
 public:
  static constexpr uint64_t kMemoryBytes = kMinMemoryZoneBytes;
  static constexpr uint64_t kBlockZoneBytes = 4 * kMiB;
  static constexpr uint64_t kBytes = kMemoryBytes + kBlockZoneBytes;

  Image();
  explicit Image(Mapping mapping) : mapping_(std::move(mapping)) {}

  std::byte* data() const { return mapping_.data(); }
  template <typename T>
  T& At(uint64_t offset) const {
    return *reinterpret_cast<T*>(data() + offset);
  }
  // The image outlives it.
  Device MakeDevice(Recorder* recorder = nullptr) const;

 private:
  Mapping mapping_;
};

// An image at one moment. A copy costs only the pages that are then touched.
class FrozenImage {
 public:
  explicit FrozenImage(const Image& image);

  Image Thaw() const;

 private:
  UniqueFd file_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_IMAGE_H_
