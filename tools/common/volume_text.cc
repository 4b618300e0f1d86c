#include "tools/common/volume_text.h"

#include <fmt/core.h>

#include <atomic>

#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"

namespace mssdfs {
namespace {

struct Fallback {
  uint32_t flag;
  std::string_view name;
  std::string_view effect;
};

constexpr Fallback kFallbacks[] = {
    {ULIBFS_NO_IO_URING, "no_io_uring", "no io_uring, so block requests run one at a time"},
    {ULIBFS_NO_DIRECT_IO, "no_o_direct",
     "no O_DIRECT, so block requests go through the page cache"},
};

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

std::vector<std::string_view> FallbackNames(uint32_t fallbacks) {
  std::vector<std::string_view> names;
  for (const Fallback& fallback : kFallbacks) {
    if ((fallbacks & fallback.flag) != 0) names.push_back(fallback.name);
  }
  return names;
}

void WarnOfFallbacks(std::string_view command, ulibfs_volume* volume) {
  static std::atomic<uint32_t> told;
  ulibfs_volume_info info{};
  if (ulibfs_info(volume, &info) != 0) return;
  const uint32_t news = info.fallbacks & ~told.fetch_or(info.fallbacks);
  for (const Fallback& fallback : kFallbacks) {
    if ((news & fallback.flag) == 0) continue;
    ProgressLine().Show("");
    fmt::print(stderr, "{}: note: {}; see `mssdfs doctor`\n", command, fallback.effect);
  }
}

void WarnOfUnsafeShutdown(std::string_view command, ulibfs_volume* volume) {
  ulibfs_volume_info info{};
  if (ulibfs_info(volume, &info) != 0 || info.scrub_due == 0) return;
  fmt::print(stderr,
             "{}: warning: the memory zone's device had an unsafe shutdown while this volume was "
             "in use, and may have lost writes; run `mssdfs scrub`\n",
             command);
}

std::string Printable(std::string text) {
  for (char& letter : text) {
    if (static_cast<unsigned char>(letter) < ' ' || letter == '\x7f') letter = '?';
  }
  return text;
}

std::string DescribeVolume(const ulibfs_volume_info& info) {
  std::string text = fmt::format(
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
  for (const Fallback& fallback : kFallbacks) {
    if ((info.fallbacks & fallback.flag) == 0) continue;
    text += fmt::format("fallback      {}\n", fallback.effect);
  }
  return text;
}

}  // namespace mssdfs
