#include <fmt/core.h>

#include <memory>
#include <nlohmann/json.hpp>
#include <ulibfs/ulibfs.hpp>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/subcommands.h"

namespace mssdfs {
namespace {

using Json = nlohmann::ordered_json;

struct InfoArguments {
  std::string volume;
  bool json = false;
  bool files = false;
};

struct FilePlacement {
  std::string path;
  ulibfs_placement_info placement;
};

// A name that has gone meanwhile, or that this user may not reach, is left out.
void ListFiles(const ulibfs::Volume& volume, const std::string& directory,
               std::vector<FilePlacement>& files) {
  std::vector<std::string> names = volume.List(directory + "/");
  std::sort(names.begin(), names.end());
  for (const std::string& name : names) {
    try {
      const std::string path = fmt::format("{}/{}", directory, name);
      const ulibfs::File file = volume.Open(path, O_PATH | O_NOFOLLOW);
      const mode_t mode = file.Stat().st_mode;
      if (S_ISDIR(mode)) ListFiles(volume, path, files);
      if (S_ISREG(mode)) files.push_back({path, volume.Placement(file.fd())});
    } catch (const ulibfs::Error& error) {
      fmt::print(stderr, "mssdfs info: warning: {}\n", error.what());
    }
  }
}

uint64_t MetadataBytes(const ulibfs_volume_info& info, const ulibfs_placement_info& data) {
  const uint64_t used = info.memory_zone.bytes - info.memory_zone.free_bytes;
  return used - std::min(used, data.memory_bytes);
}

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
      {"persistence_domain", DomainNameOf(info)},
      {"memory_zone", ToJson(info.memory_zone)},
      {"block_zone", ToJson(info.block_zone)},
      {"inodes", info.inodes},
      {"written",
       {{"byte_path", info.byte_path_bytes},
        {"block_path", info.block_path_bytes},
        {"written_back", info.written_back_bytes}}},
  };
}

Json ToJson(const ulibfs_volume_info& info, const ulibfs_placement_info& data) {
  Json json = ToJson(info);
  json["memory_zone"]["data_bytes"] = data.memory_bytes;
  json["memory_zone"]["metadata_bytes"] = MetadataBytes(info, data);
  json["block_zone"]["data_bytes"] = data.flash_bytes;
  json["block_zone"]["metadata_bytes"] = data.flash_metadata_bytes;
  json["files_in"] = {{"memory_zone", data.files_in_memory},
                      {"block_zone", data.files_on_flash},
                      {"both", data.files_in_both}};
  json["cache"] = ToJson(info.cache);
  json["write_back_errors"] = info.write_back_errors;
  json["scrub_due"] = info.scrub_due != 0;
  json["fallbacks"] = FallbackNames(info.fallbacks);
  return json;
}

Json ToJson(const ulibfs_service_info& service) {
  const auto memory = [](uint64_t bytes, uint64_t used, uint64_t files) {
    return Json{{"bytes", bytes}, {"used_bytes", used}, {"files", files}};
  };
  return {
      {"device_cpus", service.device_cpus},
      {"clients", service.clients},
      {"queues", service.queues},
      {"device_ram",
       memory(service.device_ram_bytes, service.device_ram_used, service.files_in_device)},
      {"host_cache",
       memory(service.host_cache_bytes, service.host_cache_used, service.files_in_host)},
  };
}

void Print(const ulibfs_service_info& service) {
  fmt::print("service       {} clients, {} file queues, {} device CPUs\n", service.clients,
             service.queues, service.device_cpus);
  fmt::print("device RAM    {}, {} in use, with {} files\n", FormatSize(service.device_ram_bytes),
             FormatSize(service.device_ram_used), service.files_in_device);
  fmt::print("closed files  {} of host cache, {} in use, with {} files\n",
             FormatSize(service.host_cache_bytes), FormatSize(service.host_cache_used),
             service.files_in_host);
}

int Info(const InfoArguments& arguments) {
  // Looking at a volume starts no write-back.
  const ulibfs::Volume volume(arguments.volume, "ro,background=off,discard=off");
  const ulibfs_volume_info info = volume.Info();
  const ulibfs_placement_info data = volume.Placement();
  ulibfs_service_info service{};
  const bool served = ulibfs_describe_service(volume.get(), &service) == 0;
  const bool modelled = served && std::string_view(info.back_end) == "sim";
  std::vector<FilePlacement> files;
  if (arguments.files) ListFiles(volume, "", files);
  if (arguments.json) {
    Json json = ToJson(info, data);
    if (served) json["service"] = ToJson(service);
    if (modelled) {
      json["service"]["device_write_bytes"] = service.device_write_bytes;
      json["service"]["journal_write_bytes"] = service.journal_write_bytes;
      json["service"]["flash_write_bytes"] = service.flash_write_bytes;
    }
    if (arguments.files) json["files"] = Json::array();
    for (const auto& [path, file] : files) {
      json["files"].push_back(
          {{"path", path}, {"memory_bytes", file.memory_bytes}, {"flash_bytes", file.flash_bytes}});
    }
    // A name need not be UTF-8.
    fmt::print("{}\n", json.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
    return kExitSuccess;
  }
  fmt::print("{}", DescribeVolume(info));
  fmt::print("in memory     {} of file data, {} of metadata\n", FormatSize(data.memory_bytes),
             FormatSize(MetadataBytes(info, data)));
  fmt::print("on flash      {} of file data, {} of metadata\n", FormatSize(data.flash_bytes),
             FormatSize(data.flash_metadata_bytes));
  fmt::print("files         {} in memory, {} on flash, {} in both\n", data.files_in_memory,
             data.files_on_flash, data.files_in_both);
  fmt::print("host cache    {}, {} in use\n", FormatSize(info.cache.bytes),
             FormatSize(info.cache.bytes - info.cache.free_bytes));
  fmt::print("inodes        {} in use\n", info.inodes);
  fmt::print("written       {} by the byte path, {} by the block path, {} written back\n",
             FormatSize(info.byte_path_bytes), FormatSize(info.block_path_bytes),
             FormatSize(info.written_back_bytes));
  if (info.write_back_errors != 0) {
    fmt::print("errors        {} in write-back, whose data stayed in memory\n",
               info.write_back_errors);
  }
  if (info.scrub_due != 0)
    fmt::print(
        "scrub         due: the device had an unsafe shutdown while the volume was in use\n");
  if (served) Print(service);
  if (modelled) {
    fmt::print("modelled      {} sent, {} of it journals; {} programmed on flash\n",
               FormatSize(service.device_write_bytes), FormatSize(service.journal_write_bytes),
               FormatSize(service.flash_write_bytes));
  }
  if (arguments.files) fmt::print("\n{:>10} {:>10}  file\n", "memory", "flash");
  for (const auto& [path, file] : files) {
    fmt::print("{:>10} {:>10}  {}\n", FormatSize(file.memory_bytes), FormatSize(file.flash_bytes),
               path);
  }
  return kExitSuccess;
}

}  // namespace

void RegisterInfo(Command& mssdfs) {
  const auto arguments = std::make_shared<InfoArguments>();
  Command info =
      mssdfs.Subcommand("info", "Show a volume's settings, traffic, and what is in which zone",
                        "mssdfs info vol --json", [arguments] { return Info(*arguments); });
  info.Required("VOL", "A directory that mkfs made, /dev/mssd0, or a service's socket",
                &arguments->volume);
  info.Flag("--files", "List what each file has in each zone", &arguments->files);
  info.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
