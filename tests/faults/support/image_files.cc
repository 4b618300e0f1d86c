#include "tests/faults/support/image_files.h"

#include <sys/mman.h>

#include "ulibfs/check/check.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/format/superblock.h"
#include "ulibfs/mkfs/mkfs.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

constexpr uint64_t kZoneBytes = kMinMemoryZoneBytes;

Mapping MapZone(const std::string& path, int flags) {
  const UniqueFd file(open(path.c_str(), O_RDWR | O_CLOEXEC));
  return Must(
      Mapping::OfFile(file.get(), kMemoryImageOffset, kZoneBytes, PROT_READ | PROT_WRITE, flags));
}

}  // namespace

ImageFiles::ImageFiles(const Shape& shape) : paged_(shape.paged) {
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = options.block_zone_bytes = kZoneBytes;
  options.memory_path = memory_.path().c_str();
  options.block_path = block_.path().c_str();
  options.mode = shape.mode;
  options.split = shape.split;
  Must(ulibfs_mkfs(path().c_str(), &options));
  if (!shape.has_features) {
    Device device = Must(OpenDevice(path(), ZoneFile::Access::kExclusive));
    Must(FormatDevice(device, WithoutFeatures(Must(ReadLabel(*device.block)))));
  }
  zone_ = MapZone(memory_.path(), MAP_SHARED);
}

Device ImageFiles::Open(Recorder* recorder) const {
  Device device = Must(OpenDevice(path(), ZoneFile::Access::kShared));
  device.memory = std::make_unique<LocalMemoryZone>(std::span(zone_.data(), kZoneBytes),
                                                    Durability::kEmulated, recorder);
  return device;
}

testing::AssertionResult ImageFiles::PassesFsck() const {
  const Mapping copy = MapZone(memory_.path(), MAP_PRIVATE);
  const Device original = Open();
  Device device = DeviceOverCopy({copy.data(), kZoneBytes}, *original.block);
  const Problems problems = Must(MendDevice(device));
  if (problems.empty()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << testing::PrintToString(problems);
}

// Paged metadata may be in either zone or in both, so only fsck can tell that no page has leaked.
testing::AssertionResult ImageFiles::HasSpace(const Mounted& volume, const Space& space) const {
  const Space now = volume.MeasureSpace();
  if (paged_ && now.inodes == space.inodes) return PassesFsck();
  return testing::AssertionResult(now == space) << now << " instead of " << space;
}

testing::AssertionResult SameTree(const Tree& found, const Tree& expected) {
  const auto [is, should] =
      std::mismatch(found.begin(), found.end(), expected.begin(), expected.end());
  if (is == found.end() && should == expected.end()) return testing::AssertionSuccess();
  const auto describe = [](const Tree& tree, Tree::const_iterator at) {
    if (at == tree.end()) return std::string("nothing");
    return fmt::format("{} (mode {:o}, {} links, {} bytes)", at->first, at->second.mode,
                       at->second.links, at->second.content.size());
  };
  return testing::AssertionFailure()
         << describe(found, is) << " differs from " << describe(expected, should);
}

}  // namespace mssdfs
