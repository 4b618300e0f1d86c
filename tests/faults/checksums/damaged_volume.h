#ifndef TESTS_FAULTS_CHECKSUMS_DAMAGED_VOLUME_H_
#define TESTS_FAULTS_CHECKSUMS_DAMAGED_VOLUME_H_

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <optional>

#include "tests/faults/damage/image.h"
#include "tests/faults/support/mounted.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs {

struct Scrubbed {
  int verdict;
  ulibfs_scrub_totals totals;
  std::vector<std::string> damage;  // each is "PATH OFFSET+LENGTH"
};

inline Scrubbed ScrubOf(ulibfs_volume* volume) {
  Scrubbed scrubbed{};
  ulibfs_scrub_options options{};
  options.context = &scrubbed.damage;
  options.damaged = [](void* all, const ulibfs_damage* damage) {
    static_cast<std::vector<std::string>*>(all)->push_back(fmt::format(
        "{} {}+{}", damage->path != nullptr ? damage->path : "?", damage->offset, damage->length));
  };
  scrubbed.verdict = static_cast<int>(Must(ulibfs_scrub(volume, &options, &scrubbed.totals)));
  return scrubbed;
}

// A mounted volume whose media a test can change behind its back.
class DamagedVolume {
 public:
  explicit DamagedVolume(Mode mode = Mode::kSync, MountOptions options = Mounted::kSealing)
      : options_(options) {
    Device device = image_.MakeDevice();
    Must(FormatDevice(device, Must(NewSuperblock(Image::kMemoryBytes, Image::kBlockZoneBytes, mode,
                                                 kAdaptiveSplit))));
    Remount();
  }

  const Image& image() const { return image_; }
  const Mounted& operator*() const { return *volume_; }
  const Mounted* operator->() const { return &*volume_; }
  operator ulibfs_volume*() const { return *volume_; }
  Storage& storage() const { return EngineInternals(*volume_).storage; }

  void Unmount() { volume_.reset(); }
  // The unmount seals.
  void Remount() {
    Unmount();
    volume_.emplace(image_.MakeDevice(), options_);
  }

  InodeNumber InodeOf(const std::string& path) const {
    struct stat status = {};
    Must(ulibfs_lstat(*volume_, path.c_str(), &status));
    return static_cast<InodeNumber>(status.st_ino);
  }
  std::byte* OnFlash(FlashPage page) const {
    return image_.data() + Image::kMemoryBytes + Raw(page) * kPageBytes;
  }
  // In the memory zone, or else in its copy.
  std::byte* Metadata(VirtualAddress address) const {
    if (std::byte* const data = Must(storage().memory().Translate(address)).data) return data;
    return OnFlash(Must(storage().pager().map().Find(address)).page) + Raw(address) % kPageBytes;
  }
  // On flash if the page is there, even under newer bytes.
  std::byte* Data(const std::string& path, uint64_t offset) const {
    const ExtentMap extents(storage(), Must(storage().inodes().Load(InodeOf(path))).hot);
    const FlashPage page =
        Must(extents.Load(offset / kBlockBytes)).page(offset % kBlockBytes / kPageBytes);
    return page != FlashPage::kNone ? OnFlash(page) + offset % kPageBytes
                                    : Must(extents.Translate(offset)).data;
  }

 private:
  const Image image_;
  const MountOptions options_;
  std::optional<Mounted> volume_;
};

inline void FlipBit(std::byte* place) { *place ^= std::byte{0x10}; }

inline testing::AssertionResult IsEio(int64_t result, std::string_view words = "damaged") {
  const int code = errno;
  if (result != -1) return testing::AssertionFailure() << "it returned " << result;
  const std::string_view error = ulibfs_last_error();
  return testing::AssertionResult(code == EIO && error.find(words) != std::string_view::npos)
         << error;
}

}  // namespace mssdfs

#endif  // TESTS_FAULTS_CHECKSUMS_DAMAGED_VOLUME_H_
