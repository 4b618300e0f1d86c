// A poisoned page is a mapping past the end of a file, which gives SIGBUS too. Nothing clears it.
#include <sys/mman.h>

#include "tests/faults/poison/lossy_device.h"
#include "tests/faults/support/mounted.h"
#include "tests/support/scratch.h"
#include "ulibfs/device/memory/local_memory_zone.h"

namespace mssdfs {
namespace {

class MockDevice final : public LossyDevice {
 public:
  explicit MockDevice(Mode mode) {
    ulibfs_mkfs_options options{};
    options.memory_zone_bytes = options.block_zone_bytes = kBytes;
    options.mode = static_cast<uint32_t>(mode);
    Must(ulibfs_mkfs(directory_.path().c_str(), &options));
    const UniqueFd image(open((directory_.path() + "/memory").c_str(), O_RDWR | O_CLOEXEC));
    zone_ = Must(Mapping::OfFile(image.get(), kMemoryImageOffset, kBytes, PROT_READ | PROT_WRITE,
                                 MAP_SHARED));
  }

  Device Open() override {
    Device device = Must(OpenDevice(directory_.path(), ZoneFile::Access::kShared));
    device.memory = std::make_unique<LocalMemoryZone>(std::span(zone_.data(), kBytes),
                                                      Durability::kCacheline, nullptr);
    return device;
  }

  void Poison(const std::byte* page) override {
    const UniqueFd empty(memfd_create("poison", MFD_CLOEXEC));
    MSSDFS_CHECK(mmap(const_cast<std::byte*>(page), kPageBytes, PROT_READ | PROT_WRITE,
                      MAP_SHARED | MAP_FIXED, empty.get(), 0) == page);
  }

 private:
  static constexpr uint64_t kBytes = 16 * kMiB;

  const ScratchDirectory directory_;
  Mapping zone_;
};

}  // namespace

std::unique_ptr<LossyDevice> LossyDevice::Make(Mode mode) {
  return std::make_unique<MockDevice>(mode);
}

}  // namespace mssdfs
