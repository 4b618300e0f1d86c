#include "tests/faults/damage/image.h"

#include <sys/mman.h>

#include <cstring>

#include "tests/faults/support/mounted.h"
#include "ulibfs/device/memory/local_memory_zone.h"

namespace mssdfs {
namespace {

class BlockZoneInMemory final : public BlockZone {
 public:
  explicit BlockZoneInMemory(std::byte* zone) : zone_(zone) {}

  uint64_t bytes() const override { return Image::kBlockZoneBytes; }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    meanwhile();
    for (const BlockRequest& request : requests) {
      std::memcpy(request.buffer, Start(request), request.pages * kPageBytes);
    }
    return {};
  }
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    meanwhile();
    for (const BlockRequest& request : requests) {
      std::memcpy(Start(request), request.buffer, request.pages * kPageBytes);
    }
    return {};
  }
  Status Flush(Site /*site*/) override { return {}; }

 private:
  std::byte* Start(const BlockRequest& request) const {
    // No damage may send a request beyond the zone.
    MSSDFS_CHECK((uint64_t{Raw(request.first)} + request.pages) * kPageBytes <= bytes());
    return zone_ + Raw(request.first) * kPageBytes;
  }

  std::byte* const zone_;
};

// With any recorder, copies go through memcpy, which the sanitizers watch.
class DeafRecorder final : public Recorder {
 public:
  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override {}
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {}
  void Fenced(Site /*site*/) override {}
};

}  // namespace

Image::Image() : mapping_(Must(Mapping::OfZeros(kBytes))) {}

Device Image::MakeDevice(Recorder* recorder) const {
  static DeafRecorder deaf;
  Device device;
  device.memory =
      std::make_unique<LocalMemoryZone>(std::span(data(), kMemoryBytes), Durability::kEmulated,
                                        recorder != nullptr ? recorder : &deaf);
  device.block = std::make_unique<BlockZoneInMemory>(data() + kMemoryBytes);
  device.neighbours = std::make_unique<NoNeighbours>();
  return device;
}

FrozenImage::FrozenImage(const Image& image) : file_(memfd_create("frozen-image", MFD_CLOEXEC)) {
  MSSDFS_CHECK(ftruncate(file_.get(), Image::kBytes) == 0);
  static constexpr std::array<std::byte, kPageBytes> kZeros{};
  for (uint64_t at = 0; at < Image::kBytes; at += kPageBytes) {
    if (std::memcmp(image.data() + at, kZeros.data(), kPageBytes) == 0) continue;
    MSSDFS_CHECK(pwrite(file_.get(), image.data() + at, kPageBytes, at) == kPageBytes);
  }
}

Image FrozenImage::Thaw() const {
  return Image(
      Must(Mapping::OfFile(file_.get(), 0, Image::kBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE)));
}

}  // namespace mssdfs
