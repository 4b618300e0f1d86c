// For the guest alone: the kernel treats a page as it would after a machine check.
#include <sys/mman.h>

#include "tests/faults/poison/lossy_device.h"
#include "tests/faults/support/mounted.h"

namespace mssdfs {
namespace {

constexpr char kNode[] = "/dev/mssd0";

class DriverDevice final : public LossyDevice {
 public:
  explicit DriverDevice(Mode mode) {
    ulibfs_mkfs_options options{};
    options.force = 1;
    options.mode = static_cast<uint32_t>(mode);
    Must(ulibfs_mkfs(kNode, &options));
  }

  Device Open() override { return Must(OpenDevice(kNode, ZoneFile::Access::kShared)); }

  void Poison(const std::byte* page) override {
    MSSDFS_CHECK(madvise(const_cast<std::byte*>(page), kPageBytes, MADV_HWPOISON) == 0);
  }
};

}  // namespace

std::unique_ptr<LossyDevice> LossyDevice::Make(Mode mode) {
  return std::make_unique<DriverDevice>(mode);
}

}  // namespace mssdfs
