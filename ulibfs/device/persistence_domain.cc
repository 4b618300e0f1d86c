// This reads sysfs itself, since libndctl would be loaded into every process that mounts.
#include "ulibfs/device/persistence_domain.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <optional>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

std::string FirstWordOf(const std::filesystem::path& attribute) {
  std::string word;
  std::ifstream(attribute) >> word;
  return word;
}

// Nothing if the directory is not a region's.
std::optional<PersistenceDomain> DomainOfRegion(const std::filesystem::path& directory) {
  using enum PersistenceDomain;
  const std::string type = FirstWordOf(directory / "devtype");
  // CXL's persistent memory comes as an NVDIMM region, and hmem is RAM that firmware has set aside.
  if (type == "nd_volatile" || type == "cxl_dax_region" ||
      FirstWordOf(directory / "modalias") == "platform:hmem")
    return kVolatile;
  if (type != "nd_pmem") return {};
  const std::string name = FirstWordOf(directory / "persistence_domain");
  if (name == DomainName(kCpuCache)) return kCpuCache;
  return name == DomainName(kMemoryController) ? kMemoryController : kUnknown;
}

// Nothing unless the directory is that of a device-mapper target or the like.
std::optional<PersistenceDomain> WeakestOfParts(const std::filesystem::path& directory) {
  std::optional<PersistenceDomain> weakest;
  std::error_code error;
  for (std::filesystem::directory_iterator part(directory / "slaves", error), end; part != end;
       part.increment(error)) {
    weakest =
        std::min(weakest.value_or(PersistenceDomain::kCpuCache), DomainOfDevice(part->path()));
  }
  return weakest;
}

}  // namespace

const char* DomainName(PersistenceDomain domain) {
  constexpr const char* kNames[] = {"none", "volatile", "unknown", "memory_controller",
                                    "cpu_cache"};
  // A later service may know of more.
  return static_cast<size_t>(domain) < std::size(kNames) ? kNames[static_cast<size_t>(domain)]
                                                         : "unknown";
}

PersistenceDomain DomainOfDevice(const std::string& directory) {
  const NoCancellation no_cancellation;
  std::error_code ignored;
  for (auto above = std::filesystem::canonical(directory, ignored); above.has_relative_path();
       above = above.parent_path()) {
    if (const auto domain = DomainOfRegion(above)) return *domain;
    if (const auto domain = WeakestOfParts(above)) return *domain;
  }
  return PersistenceDomain::kUnknown;
}

PersistenceDomain DomainOfFile(int fd) {
  struct stat status = {};
  if (fstat(fd, &status) != 0) return PersistenceDomain::kUnknown;
  const dev_t device = S_ISREG(status.st_mode) ? status.st_dev : status.st_rdev;
  return DomainOfDevice(fmt::format("/sys/dev/{}/{}:{}", S_ISCHR(status.st_mode) ? "char" : "block",
                                    major(device), minor(device)));
}

std::string DirectoryOfDriverMemory() {
  const NoCancellation no_cancellation;
  std::error_code ignored;
  // A container may have the driver's nodes, and not the namespace's.
  const auto node =
      std::filesystem::weakly_canonical(FirstWordOf("/sys/module/mssd/parameters/memory"), ignored);
  if (!node.has_filename()) return "";
  return std::filesystem::canonical("/sys/class/block" / node.filename(), ignored);
}

}  // namespace mssdfs
