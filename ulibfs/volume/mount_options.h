#ifndef ULIBFS_VOLUME_MOUNT_OPTIONS_H_
#define ULIBFS_VOLUME_MOUNT_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs {

struct MountOptions {
  static constexpr uint32_t kUsualSealSeconds = 30;

  // Reads the option string of ulibfs_mount.
  static Result<MountOptions> Parse(std::string_view text);

  // The size of the host cache, if this is the volume's first mount.
  uint64_t CacheBytes(uint64_t memory_zone_bytes) const;

  bool seals() const { return seal_seconds != 0U; }
  // In nanoseconds, or 0 if no thread seals.
  int64_t SealPeriod() const;

  std::optional<uint32_t> split = {};
  std::optional<uint64_t> cache_bytes = {};
  std::optional<bool> discard = {};  // by default, where the block zone gains from it
  bool background = true;
  // Whether a large mapping may start `mssdfs pager`, and the volume to give it.
  bool pager = true;
  std::string path = {};
  // How often the memory zone is sealed, or 0 for never. If it is given, that starts at once.
  std::optional<uint32_t> seal_seconds = {};
  // The most host memory that mappings' copies may take. See Regions::CheckRoomForCopy.
  std::optional<uint64_t> copies_bytes = {};
  // Calls that would change a file, a name or a snapshot are EROFS. Other mounts may still make
  // them.
  bool read_only = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_MOUNT_OPTIONS_H_
