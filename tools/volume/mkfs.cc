#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <chrono>
#include <filesystem>
#include <memory>
#include <ulibfs/ulibfs.hpp>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/devices/contents.h"
#include "tools/devices/module.h"
#include "tools/devices/sysfs.h"
#include "tools/devices/users.h"
#include "tools/subcommands.h"
#include "tools/volume/zone_size.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {
namespace {

struct MkfsArguments {
  std::string volume;
  std::optional<std::string> memory_zone;
  std::optional<std::string> block_zone;
  std::optional<std::string> memory_path;
  std::optional<std::string> block_path;
  std::string mode = "sync";
  std::optional<std::string> split;
  bool force = false;
};

uint32_t ParseSplit(const std::optional<std::string>& text) {
  if (!text || *text == "adaptive") return ULIBFS_SPLIT_ADAPTIVE;
  uint64_t bytes = 0;
  if (ulibfs_parse_size(text->c_str(), &bytes) != 0 || !std::has_single_bit(bytes) ||
      bytes < 4 * kKiB || bytes > kMiB) {
    throw UsageError(
        fmt::format("--split takes adaptive or a power of two from 4K to 1M, not '{}'", *text));
  }
  return static_cast<uint32_t>(bytes);
}

const char* PathOrNull(std::string_view option, const std::optional<std::string>& path) {
  if (!path) return nullptr;
  if (path->empty()) throw UsageError(fmt::format("{}: the path is empty", option));
  return path->c_str();
}

void PrintOtherDurabilityClasses(std::string_view durability) {
  struct Recipe {
    std::string_view durability;
    std::string_view place;
  };
  constexpr Recipe kRecipes[] = {
      {"cacheline", "persistent memory: a device-DAX node, or a file on a mount with -o dax"},
      {"page", "a file on a disk: safe, but each append waits for 2 flushes of that disk"},
      {"emulated", "a file on tmpfs: fast, but a reboot loses everything since the last snapshot"},
  };
  fmt::print(
      "\nThe class follows from where the memory zone is. For another, use --memory-path:\n");
  for (const Recipe& recipe : kRecipes) {
    if (recipe.durability != durability)
      fmt::print("  {:<12}{}\n", recipe.durability, recipe.place);
  }
}

// The median time in which the disk under `image` takes one changed page, as at a fence of the
// class `page`. Nothing if no scratch file can be made beside it.
std::optional<double> MeasureFlushSeconds(const std::filesystem::path& image) {
  constexpr size_t kMostSamples = 15;
  constexpr std::chrono::milliseconds kPatience(200);
  std::error_code error;
  const auto file = std::filesystem::canonical(image, error);
  if (!std::filesystem::is_regular_file(file, error)) return {};
  const UniqueFd scratch(open(file.parent_path().c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  const char page[4 * kKiB] = {1};
  const auto flush = [&] {
    return pwrite(scratch.get(), page, sizeof(page), 0) == sizeof(page) &&
           fdatasync(scratch.get()) == 0;
  };
  // The first also allocates the page, which mkfs has done for the image.
  if (!scratch.valid() || !flush()) return {};
  std::vector<std::chrono::duration<double>> times;
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  do {
    const auto start = std::chrono::steady_clock::now();
    if (!flush()) return {};
    times.emplace_back(std::chrono::steady_clock::now() - start);
  } while (times.size() < kMostSamples && std::chrono::steady_clock::now() < deadline);
  std::ranges::sort(times);
  return times[times.size() / 2].count();
}

void PrintFlushTime(const std::string& volume) {
  constexpr int kFlushesOfAnAppend = 2;
  const std::optional<double> seconds = MeasureFlushSeconds(volume + "/memory");
  if (!seconds) return;
  fmt::print(
      "disk flush    {:.0f} us, measured now: that allows a thread about {:.0f} appends a second\n",
      *seconds * 1e6, 1 / (*seconds * kFlushesOfAnAppend));
}

// The block devices that would be overwritten, where libblkid can say more than the library does.
std::vector<std::string> BlockDevicesOf(const MkfsArguments& arguments) {
  std::error_code ignored;
  std::vector<std::string> paths = {arguments.memory_path.value_or(arguments.volume + "/memory"),
                                    arguments.block_path.value_or(arguments.volume + "/block")};
  if (std::filesystem::canonical(arguments.volume, ignored) == devices::kMemoryNode) {
    paths = {devices::kBlockNode};
  }
  std::erase_if(
      paths, [](const std::string& path) { return devices::DirectoryOfBlockDevice(path).empty(); });
  return paths;
}

void CheckDevice(const std::string& path, const MkfsArguments& arguments) {
  if (const std::string use = devices::DescribeUse(path); !use.empty()) {
    throw Failure(fmt::format("{} is {}; end that first, which --force cannot do", path, use));
  }
  // A volume's old link may lead to another disk by now, and reformatting always needs --force.
  const bool named =
      path == arguments.memory_path || path == arguments.block_path || path == devices::kBlockNode;
  if (arguments.force && named) return;
  const devices::Contents contents = devices::Examine(path);
  if (contents.kind != devices::Contents::Kind::kForeign) return;
  throw Failure(
      fmt::format("{} holds {}: {}use --force to overwrite it", path, contents.text,
                  named ? "" : "name the device with --memory-path or --block-path, and "));
}

// Follows the library's work, which starts once it has checked everything and locked the zones.
struct Watcher {
  static int Tell(void* context, uint64_t done, uint64_t total) {
    Watcher& self = *static_cast<Watcher*>(context);
    if (Interrupted()) return 1;
    try {
      for (const std::string& path : std::exchange(self.to_erase, {}))
        devices::EraseSignatures(path);
    } catch (const Failure& failure) {
      self.failure = failure.what();
      return 1;
    }
    if (total != 0) {
      self.line.Show(
          fmt::format("writing the images: {} of {}", FormatSize(done), FormatSize(total)));
    }
    return 0;
  }

  std::vector<std::string> to_erase;
  std::string failure = {};
  const ProgressLine line = {};
};

void Format(const MkfsArguments& arguments, ulibfs_mkfs_options options) {
  const std::vector<std::string> block_devices = BlockDevicesOf(arguments);
  for (const std::string& path : block_devices) CheckDevice(path, arguments);
  // The library removes what it has made, and only then does the signal end the process.
  const DeferredInterrupt deferred;
  Watcher watcher{arguments.force ? block_devices : std::vector<std::string>()};
  options.progress = Watcher::Tell;
  options.context = &watcher;
  if (RepeatWhileBusy([&] { return ulibfs_mkfs(arguments.volume.c_str(), &options); }) != 0) {
    if (!watcher.failure.empty()) throw Failure(watcher.failure);
    // Both the library and main() would name the command.
    const std::string words = ulibfs_last_error();
    throw Failure(words.starts_with("mkfs ") ? words.substr(words.find(' ') + 1) : words);
  }
}

int Mkfs(const MkfsArguments& arguments) {
  ulibfs_mkfs_options options = {};
  options.memory_zone_bytes = ParseZoneSize("--memory-zone", arguments.memory_zone);
  options.block_zone_bytes = ParseZoneSize("--block-zone", arguments.block_zone);
  options.memory_path = PathOrNull("--memory-path", arguments.memory_path);
  options.block_path = PathOrNull("--block-path", arguments.block_path);
  options.mode = arguments.mode == "strict" ? ULIBFS_MODE_STRICT : ULIBFS_MODE_SYNC;
  options.split = ParseSplit(arguments.split);
  options.force = arguments.force ? 1 : 0;
  Format(arguments, options);

  // The durability class is detected at mount.
  const ulibfs::Volume volume(arguments.volume);
  const ulibfs_volume_info info = volume.Info();
  fmt::print("Formatted {}\n{}", arguments.volume, DescribeVolume(info));
  if (info.durability == std::string_view("page")) PrintFlushTime(arguments.volume);
  if (info.back_end != std::string_view("driver")) PrintOtherDurabilityClasses(info.durability);
  return kExitSuccess;
}

}  // namespace

void RegisterMkfs(Command& mssdfs) {
  const auto arguments = std::make_shared<MkfsArguments>();
  Command mkfs = mssdfs.Subcommand(
      "mkfs", "Format a volume",
      "mssdfs mkfs vol --memory-zone 512M --block-zone 4G --memory-path /dev/shm/vol-memory",
      [arguments] { return Mkfs(*arguments); });
  mkfs.Required("VOL", "A directory, made if it is missing, or /dev/mssd0", &arguments->volume);
  mkfs.Optional("--memory-zone", "SIZE", "Such as 512M or 1.5G (default: 1G, or a device's size)",
                &arguments->memory_zone);
  mkfs.Optional("--block-zone", "SIZE", "The flash (default: 4G, or a device's size)",
                &arguments->block_zone);
  mkfs.Optional("--memory-path", "PATH", "Keep the memory zone in this file or device-DAX node",
                &arguments->memory_path);
  mkfs.Optional("--block-path", "PATH", "Keep the block zone in this file or block device",
                &arguments->block_path);
  mkfs.Choice("--mode", {"sync", "strict"},
              "strict makes overwrites all or nothing (default: sync)", &arguments->mode);
  mkfs.Optional("--split", "adaptive|SIZE",
                "Whole aligned units of SIZE take the block path (default: adaptive)",
                &arguments->split);
  mkfs.Flag("--force", "Overwrite what is there, unless it is in use", &arguments->force);
}

}  // namespace mssdfs
