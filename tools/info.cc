#include <fmt/core.h>

#include <memory>
#include <nlohmann/json.hpp>
#include <ulibfs/ulibfs.hpp>

#include "tools/failure.h"
#include "tools/sizes.h"
#include "tools/subcommands.h"
#include "tools/volume_text.h"

namespace mssdfs {
namespace {

using Json = nlohmann::ordered_json;

struct InfoArguments {
  std::string volume;
  bool json = false;
};

Json ToJson(const ulibfs_zone_info& zone) {
  return {{"bytes", zone.bytes}, {"free_bytes", zone.free_bytes}};
}

Json ToJson(const ulibfs_volume_info& info) {
  return {
      {"format_version", info.format_version},
      {"back_end", info.back_end},
      {"mode", ModeName(info.mode)},
      {"split", info.split == ULIBFS_SPLIT_ADAPTIVE ? Json("adaptive") : Json(info.split)},
      {"durability", info.durability},
      {"memory_zone", ToJson(info.memory_zone)},
      {"block_zone", ToJson(info.block_zone)},
      {"inodes", info.inodes},
      {"written",
       {{"byte_path", info.byte_path_bytes},
        {"block_path", info.block_path_bytes},
        {"written_back", info.written_back_bytes}}},
  };
}

int Info(const InfoArguments& arguments) {
  const ulibfs::Volume volume(arguments.volume);
  const ulibfs_volume_info info = volume.Info();
  if (arguments.json) {
    fmt::print("{}\n", ToJson(info).dump(2));
    return kExitSuccess;
  }
  fmt::print("{}", DescribeVolume(info));
  fmt::print("inodes        {} in use\n", info.inodes);
  fmt::print("written       {} by the byte path, {} by the block path, {} written back\n",
             FormatSize(info.byte_path_bytes), FormatSize(info.block_path_bytes),
             FormatSize(info.written_back_bytes));
  return kExitSuccess;
}

}  // namespace

void RegisterInfo(Command& mssdfs) {
  const auto arguments = std::make_shared<InfoArguments>();
  Command info =
      mssdfs.Subcommand("info", "Show a volume's settings, free space and traffic",
                        "mssdfs info vol --json", [arguments] { return Info(*arguments); });
  info.Required("VOL", "A directory that mkfs made, or /dev/mssd0", &arguments->volume);
  info.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
