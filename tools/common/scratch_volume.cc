#include "tools/common/scratch_volume.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <ulibfs/ulibfs.h>
#include <unistd.h>

#include <filesystem>

#include "tools/common/failure.h"
#include "tools/common/machine.h"
#include "tools/common/sizes.h"

namespace mssdfs {
namespace {

void RequireDiskSpace(const std::string& directory, uint64_t bytes) {
  const uint64_t available = std::filesystem::space(directory).available;
  if (bytes <= available) return;
  throw Failure(
      fmt::format("{}: a scratch volume needs {} of disk, but {} is free; make room, or set TMPDIR",
                  ScratchParent(), FormatSize(bytes), FormatSize(available)));
}

}  // namespace

ScratchVolume::ScratchVolume(uint64_t memory_zone_bytes, uint64_t block_zone_bytes, uint32_t mode)
    : directory_(MakeFreshDirectory(ScratchParent(), "mssdfs-volume")) {
  RequireMemory(memory_zone_bytes, "a scratch volume", "free some, or give a smaller VOL");
  RequireDiskSpace(path(), block_zone_bytes);
  memory_fd_ = memfd_create("mssdfs-memory-zone", MFD_CLOEXEC);
  if (memory_fd_ < 0) throw Failure("cannot make a scratch memory zone: " + ErrnoText());

  const std::string memory_path = fmt::format("/proc/{}/fd/{}", getpid(), memory_fd_);
  ulibfs_mkfs_options options = {};
  options.memory_zone_bytes = memory_zone_bytes;
  options.block_zone_bytes = block_zone_bytes;
  options.mode = mode;
  options.memory_path = memory_path.c_str();
  options.progress = [](void*, uint64_t, uint64_t) { return Interrupted() ? 1 : 0; };
  if (ulibfs_mkfs(path().c_str(), &options) != 0) {
    close(memory_fd_);
    throw Failure(fmt::format("cannot make a scratch volume: {}", ulibfs_last_error()));
  }
}

ScratchVolume::~ScratchVolume() { close(memory_fd_); }

}  // namespace mssdfs
