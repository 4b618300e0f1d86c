#ifndef ULIBFS_VOLUME_MOUNT_OPTIONS_H_
#define ULIBFS_VOLUME_MOUNT_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs {

struct MountOptions {
  // Reads the option string of ulibfs_mount.
  static Result<MountOptions> Parse(std::string_view text);

  // The size of the host cache, if this is the volume's first mount.
  uint64_t CacheBytes(uint64_t memory_zone_bytes) const;

  std::optional<uint32_t> split = {};
  std::optional<uint64_t> cache_bytes = {};
  std::optional<bool> discard = {};  // by default, where the block zone gains from it
  bool background = true;
};

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_MOUNT_OPTIONS_H_
