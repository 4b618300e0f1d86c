#include "ulibfs/check/copies.h"

#include <sys/mman.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/device/memory/local_memory_zone.h"

namespace mssdfs {
namespace {

// Reads a block zone, and lets writes go nowhere.
class UnwrittenBlockZone final : public BlockZone {
 public:
  explicit UnwrittenBlockZone(BlockZone& zone) : zone_(zone) {}

  uint64_t bytes() const override { return zone_.bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    return zone_.Read(requests, meanwhile);
  }
  Status Write(std::span<const BlockRequest> /*requests*/, FunctionRef<void()> meanwhile) override {
    meanwhile();
    return {};
  }
  Status Flush(Site /*site*/) override { return {}; }

 private:
  BlockZone& zone_;
};

bool AllowsPrivateMapping(const ZoneFile& file) {
  return file.fd() >= 0 &&
         (file.kind() == ZoneFile::Kind::kImage || file.kind() == ZoneFile::Kind::kBlockDevice);
}

}  // namespace

Device DeviceOverCopy(std::span<std::byte> zone, BlockZone& block) {
  Device copy;
  copy.memory = std::make_unique<LocalMemoryZone>(zone, Durability::kEmulated, nullptr);
  copy.block = std::make_unique<UnwrittenBlockZone>(block);
  return copy;
}

Result<VolumeCopier> VolumeCopier::Of(const Device& device) {
  VolumeCopier copier;
  copier.device_ = &device;
  const std::span<const std::byte> media = device.memory->media();
  const PoisonGuard& guard = device.memory->guard();
  for (uint64_t at = 0; guard.active() && at < media.size(); at += kPageBytes) {
    if (!guard.CanRead(&media[at], kPageBytes)) copier.poisoned_pages_.push_back(at / kPageBytes);
  }
  if (AllowsPrivateMapping(device.memory_file)) return copier;
  const uint64_t ram = sysconf(_SC_PHYS_PAGES) * kPageBytes;
  if (media.size() > ram / 4 * 3) {
    return ErrorOf(ENOMEM,
                   "checking a DAX device takes a copy of its {} in RAM, and this machine has {}: "
                   "check the images, or the namespace as a block device",
                   SizeText(media.size()), SizeText(ram));
  }
  copier.snapshot_ = UniqueFd(memfd_create("mssdfs-fsck", MFD_CLOEXEC));
  const int fd = copier.snapshot_.get();
  if (fd < 0 || ftruncate(fd, static_cast<off_t>(media.size())) != 0) {
    return SystemFailure("copy", "the memory zone");
  }
  static constexpr std::array<std::byte, kBlockBytes> kZeros{};
  auto poisoned = copier.poisoned_pages_.begin();
  for (uint64_t at = 0, bytes = 0; at < media.size(); at += bytes) {
    const uint64_t end =
        poisoned != copier.poisoned_pages_.end() ? *poisoned * kPageBytes : media.size();
    bytes = std::min(kZeros.size(), end - at);
    if (bytes == 0) {
      bytes = kPageBytes;
      ++poisoned;
    } else if (std::memcmp(&media[at], kZeros.data(), bytes) != 0 &&
               pwrite(fd, &media[at], bytes, static_cast<off_t>(at)) !=
                   static_cast<ssize_t>(bytes)) {
      return SystemFailure("copy", "the memory zone");
    }
  }
  return copier;
}

Result<VolumeCopy> VolumeCopier::Copy() const {
  const ZoneFile& file = device_->memory_file;
  const bool is_image = !snapshot_.valid() && file.kind() == ZoneFile::Kind::kImage;
  VolumeCopy copy;
  copy.mapping = TRY(Mapping::OfFile(
      snapshot_.valid() ? snapshot_.get() : file.fd(), is_image ? kMemoryImageOffset : 0,
      device_->memory->media().size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE));
  for (const uint64_t page : poisoned_pages_) {
    if (mmap(copy.mapping.data() + page * kPageBytes, kPageBytes, PROT_READ | PROT_WRITE,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
      return SystemFailure("copy", "the memory zone");
  }
  copy.device = DeviceOverCopy(copy.zone(), *device_->block);
  return copy;
}

}  // namespace mssdfs
