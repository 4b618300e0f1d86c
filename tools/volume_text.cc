#include "tools/volume_text.h"

#include <fmt/core.h>

#include "tools/sizes.h"

namespace mssdfs {
namespace {

std::string DescribeZone(const ulibfs_zone_info& zone) {
  return fmt::format("{}, {} free", FormatSize(zone.bytes), FormatSize(zone.free_bytes));
}

}  // namespace

std::string_view ModeName(uint32_t mode) { return mode == ULIBFS_MODE_STRICT ? "strict" : "sync"; }

std::string DescribeDurability(std::string_view durability) {
  if (durability == "cacheline") return "cacheline (flush and fence; survives a power cut)";
  if (durability == "page") return "page (msync at each ordering point; safe, and slow)";
  if (durability == "emulated") return "emulated (survives a killed process, not a power cut)";
  return std::string(durability);
}

std::string DescribeVolume(const ulibfs_volume_info& info) {
  return fmt::format(
      "format        version {}\n"
      "back end      {}\n"
      "mode          {}\n"
      "split         {}\n"
      "memory zone   {}\n"
      "block zone    {}\n"
      "durability    {}\n",
      info.format_version, info.back_end, ModeName(info.mode),
      info.split == ULIBFS_SPLIT_ADAPTIVE ? "adaptive" : FormatSize(info.split),
      DescribeZone(info.memory_zone), DescribeZone(info.block_zone),
      DescribeDurability(info.durability));
}

}  // namespace mssdfs
