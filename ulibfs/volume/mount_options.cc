#include "ulibfs/volume/mount_options.h"

#include <algorithm>
#include <charconv>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/host_memory.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

Result<uint32_t> ParseSplit(std::string_view value) {
  if (value == "adaptive") return kAdaptiveSplit;
  const uint64_t split = TRY(ParseSize(value));
  if (split == kAdaptiveSplit || !ValidSplit(split)) {
    return ErrorOf(EINVAL, "bad split '{}': use adaptive, or a power of two from 4K to 1M", value);
  }
  return static_cast<uint32_t>(split);
}

Result<bool> ParseSwitch(std::string_view name, std::string_view value) {
  if (value == "on" || value == "off") return value == "on";
  return ErrorOf(EINVAL, "bad {} '{}': use on or off", name, value);
}

Result<uint32_t> ParseSealSeconds(std::string_view value) {
  if (value == "off") return 0U;
  uint32_t seconds = 0;
  const auto [end, error] = std::from_chars(value.begin(), value.end(), seconds);
  if (error == std::errc() && end == value.end() && seconds != 0) return seconds;
  return ErrorOf(EINVAL, "bad seal '{}': use off, or a number of seconds", value);
}

Result<uint64_t> ParseCache(std::string_view value) {
  const uint64_t bytes = TRY(ParseSize(value));
  if (bytes <= HostMemoryBytes()) return bytes;
  return ErrorOf(EINVAL, "bad cache '{}': there is only {} of memory", value,
                 SizeText(HostMemoryBytes()));
}

}  // namespace

Result<MountOptions> MountOptions::Parse(std::string_view text) {
  MountOptions options;
  while (!text.empty()) {
    const std::string_view option = text.substr(0, text.find(','));
    text.remove_prefix(std::min(text.size(), option.size() + 1));
    const std::string_view value = option.substr(option.find('=') + 1);
    if (option == "ro" || option == "rw") {
      options.read_only = option == "ro";
    } else if (option.starts_with("split=")) {
      options.split = TRY(ParseSplit(value));
    } else if (option.starts_with("cache=")) {
      options.cache_bytes = TRY(ParseCache(value));
    } else if (option.starts_with("copies=")) {
      options.copies_bytes = TRY(ParseSize(value));
    } else if (option.starts_with("discard=")) {
      options.discard = TRY(ParseSwitch("discard", value));
    } else if (option.starts_with("background=")) {
      options.background = TRY(ParseSwitch("background", value));
    } else if (option.starts_with("pager=")) {
      options.pager = TRY(ParseSwitch("pager", value));
    } else if (option.starts_with("seal=")) {
      options.seal_seconds = TRY(ParseSealSeconds(value));
    } else {
      return ErrorOf(EINVAL,
                     "unknown mount option '{}': there are ro, rw, split=, cache=, copies=, "
                     "discard=, background=, pager= and seal=",
                     option);
    }
  }
  return options;
}

int64_t MountOptions::SealPeriod() const {
  return background ? seal_seconds.value_or(kUsualSealSeconds) * kNanosecondsPerSecond : 0;
}

uint64_t MountOptions::CacheBytes(uint64_t memory_zone_bytes) const {
  return cache_bytes ? *cache_bytes : std::min(8 * memory_zone_bytes, HostMemoryBytes() / 8);
}

}  // namespace mssdfs
