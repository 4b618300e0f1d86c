#include <fmt/core.h>
#include <ulibfs/ulibfs.h>

#include <memory>
#include <string>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/subcommands.h"

namespace mssdfs {
namespace {

int Upgrade(const std::string& volume) {
  const int upgraded = RepeatWhileBusy([&] { return ulibfs_upgrade(volume.c_str()); });
  if (upgraded < 0) {
    fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
    return kExitFailure;
  }
  fmt::print("{}: {}\n", volume,
             upgraded != 0 ? "upgraded; older releases will refuse it from now on"
                           : "it has every feature already");
  return kExitSuccess;
}

}  // namespace

void RegisterUpgrade(Command& mssdfs) {
  const auto volume = std::make_shared<std::string>();
  Command upgrade = mssdfs.Subcommand("upgrade", "Turn on the format's newer features",
                                      "mssdfs upgrade vol", [volume] { return Upgrade(*volume); });
  upgrade.Required("VOL", "A directory that mkfs made, or /dev/mssd0", volume.get());
}

}  // namespace mssdfs
