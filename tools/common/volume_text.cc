#include "tools/common/volume_text.h"

#include <fmt/core.h>

#include <atomic>

#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"
#include "ulibfs/device/persistence_domain.h"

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

std::string_view PromiseOf(std::string_view durability, uint64_t domain) {
  if (durability == "page")
    return "survives a power cut; each append waits for 2 flushes of the disk";
  if (durability != "cacheline")
    return "a reboot loses everything since the last snapshot, and everything if there is none";
  switch (domain) {
    case ULIBFS_DOMAIN_CPU_CACHE:
      return "survives a power cut, with fences and no flushes";
    case ULIBFS_DOMAIN_MEMORY_CONTROLLER:
      return "survives a power cut, with flushes and fences";
    default:
      return "survives a power cut only if the memory is persistent";
  }
}

// A line for DAX memory, and nothing for any other.
std::string DescribeDomain(const ulibfs_volume_info& info) {
  const std::string_view name = DomainNameOf(info);
  if (name == "none") return "";
  std::string_view meaning =
      "the platform does not say what a power cut saves; this may be plain RAM";
  if (name == "volatile") meaning = "this DAX memory is RAM";
  if (name == "memory_controller") meaning = "a power cut saves what has left the CPU's caches";
  if (name == "cpu_cache") meaning = "a power cut saves the CPU's caches too";
  return fmt::format("domain        {} ({})\n", name, meaning);
}

}  // namespace

std::string_view ModeName(uint32_t mode) { return mode == ULIBFS_MODE_STRICT ? "strict" : "sync"; }

std::string DescribeDurability(std::string_view durability, uint64_t domain) {
  return fmt::format("{} ({})", durability, PromiseOf(durability, domain));
}

const char* DomainNameOf(const ulibfs_volume_info& info) {
  // A service that predates the field leaves it 0.
  if (info.persistence_domain == ULIBFS_DOMAIN_NONE &&
      info.durability == std::string_view("cacheline"))
    return DomainName(PersistenceDomain::kUnknown);
  return DomainName(static_cast<PersistenceDomain>(info.persistence_domain));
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
      DescribeDurability(info.durability, info.persistence_domain));
  text += DescribeDomain(info);
  for (const Fallback& fallback : kFallbacks) {
    if ((info.fallbacks & fallback.flag) == 0) continue;
    text += fmt::format("fallback      {}\n", fallback.effect);
  }
  return text;
}

}  // namespace mssdfs
