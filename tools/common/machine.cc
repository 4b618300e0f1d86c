#include "tools/common/machine.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <limits>
#include <optional>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"

namespace mssdfs {
namespace {

std::string EnvironmentOr(const char* name, const char* fallback) {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? value : fallback;
}

// The number that follows the word `label` in a file, or its first word if `label` is empty.
std::optional<uint64_t> ReadNumber(const std::string& path, std::string_view label = "") {
  std::ifstream file(path);
  for (std::string word; word != label && file >> word;) {
  }
  uint64_t number = 0;
  if (file >> number) return number;
  return std::nullopt;
}

uint64_t AvailableMemory() {
  uint64_t available = std::numeric_limits<uint64_t>::max();
  if (const auto kib = ReadNumber("/proc/meminfo", "MemAvailable:")) available = *kib * kKiB;
  // A container sees the whole machine above. Its page cache can be reclaimed, so is not counted.
  if (const auto limit = ReadNumber("/sys/fs/cgroup/memory.max")) {
    const std::string statistics = "/sys/fs/cgroup/memory.stat";
    const uint64_t used =
        ReadNumber(statistics, "anon").value_or(0) + ReadNumber(statistics, "shmem").value_or(0);
    available = std::min(available, *limit - std::min(*limit, used));
  }
  return available;
}

}  // namespace

std::string GuestAccelerator() { return EnvironmentOr("MSSDFS_GUEST", ""); }

std::string ScratchParent() { return EnvironmentOr("TMPDIR", "/var/tmp"); }

std::string MakeFreshDirectory(const std::string& parent, std::string_view stem) {
  std::string path = std::filesystem::absolute(parent) / fmt::format("{}-XXXXXX", stem);
  if (mkdtemp(path.data()) == nullptr) {
    throw Failure(fmt::format("{}: cannot make a scratch directory there: {}; {}", parent,
                              ErrnoText(),
                              parent == ScratchParent() ? "set TMPDIR to a writable directory"
                                                        : "choose a writable directory"));
  }
  return path;
}

void RequireMemory(uint64_t bytes, std::string_view purpose, std::string_view advice) {
  const uint64_t available = AvailableMemory();
  if (bytes <= available) return;
  throw Failure(fmt::format("{} needs {} of memory, but {} is available; {}", purpose,
                            FormatSize(bytes), FormatSize(available), advice));
}

}  // namespace mssdfs
