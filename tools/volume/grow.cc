#include <fmt/core.h>
#include <ulibfs/ulibfs.h>

#include <memory>
#include <optional>
#include <string>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/common/progress_line.h"
#include "tools/subcommands.h"
#include "tools/volume/zone_size.h"

namespace mssdfs {
namespace {

struct GrowArguments {
  std::string volume;
  std::optional<std::string> memory_zone;
  std::optional<std::string> block_zone;
  bool upgrade = false;
};

int Grow(const GrowArguments& arguments) {
  if (!arguments.memory_zone && !arguments.block_zone) {
    throw UsageError("give a new size with --memory-zone or --block-zone");
  }
  ulibfs_grow_options options{};
  options.memory_zone_bytes = ParseZoneSize("--memory-zone", arguments.memory_zone);
  options.block_zone_bytes = ParseZoneSize("--block-zone", arguments.block_zone);
  options.flags = arguments.upgrade ? ULIBFS_GROW_UPGRADE : 0;
  const int grown = [&] {
    const ProgressLine line;
    line.Show("growing the zones");
    return RepeatWhileBusy([&] { return ulibfs_grow(arguments.volume.c_str(), &options); });
  }();
  if (grown < 0) {
    fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
    return kExitFailure;
  }
  fmt::print("{}: {}\n", arguments.volume, grown != 0 ? "grown" : "it has that size already");
  return kExitSuccess;
}

}  // namespace

void RegisterGrow(Command& mssdfs) {
  const auto arguments = std::make_shared<GrowArguments>();
  Command grow =
      mssdfs.Subcommand("grow", "Give a volume larger zones", "mssdfs grow vol --block-zone 8G",
                        [arguments] { return Grow(*arguments); });
  grow.Required("VOL", "A directory that mkfs made, /dev/mssd0, or a service's socket",
                &arguments->volume);
  grow.Optional("--memory-zone", "SIZE", "The new total; the volume must not be in use",
                &arguments->memory_zone);
  grow.Optional("--block-zone", "SIZE", "The new total; the volume may be in use",
                &arguments->block_zone);
  grow.Flag("--upgrade", "Upgrade a volume of format 1 in the same step", &arguments->upgrade);
}

}  // namespace mssdfs
