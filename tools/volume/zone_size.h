#ifndef MSSDFS_TOOLS_VOLUME_ZONE_SIZE_H_
#define MSSDFS_TOOLS_VOLUME_ZONE_SIZE_H_

#include <fmt/core.h>
#include <ulibfs/ulibfs.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/common/failure.h"

namespace mssdfs {

// Returns zero, which asks the library for its default, only when the option is absent.
inline uint64_t ParseZoneSize(std::string_view option, const std::optional<std::string>& text) {
  if (!text) return 0;
  uint64_t bytes = 0;
  if (ulibfs_parse_size(text->c_str(), &bytes) != 0) {
    throw UsageError(fmt::format("{}: {}", option, ulibfs_last_error()));
  }
  if (bytes == 0) {
    throw UsageError(fmt::format("{}: a size of '{}' is too small; try 1G", option, *text));
  }
  return bytes;
}

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VOLUME_ZONE_SIZE_H_
