#include "ulibfs/base/host_memory.h"

#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

// A cgroup with no limit says "max", or has no such file.
uint64_t LimitIn(const std::string& path) {
  uint64_t limit = 0;
  return std::ifstream(path) >> limit ? limit : UINT64_MAX;
}

uint64_t LowestLimit(const char* root, std::string group, const char* file) {
  uint64_t lowest = LimitIn(root + group + file);
  while (group.starts_with('/')) {
    group.resize(group.rfind('/'));
    lowest = std::min(lowest, LimitIn(root + group + file));
  }
  return lowest;
}

}  // namespace

uint64_t HostMemoryBytes() {
  const uint64_t machine = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  return std::min(machine, LimitIn("/sys/fs/cgroup/memory.max"));
}

uint64_t CgroupMemoryBytes() {
  const NoCancellation no_cancellation;
  uint64_t bytes = HostMemoryBytes();
  std::ifstream groups("/proc/self/cgroup");
  // A line is NUMBER:CONTROLLERS:PATH, and version 2 names no controllers.
  for (std::string line; std::getline(groups, line);) {
    line.erase(0, line.find(':') + 1);
    const std::string group = line.substr(line.find(':') + 1);
    if (line.starts_with(':')) {
      bytes = std::min(bytes, LowestLimit("/sys/fs/cgroup", group, "/memory.max"));
    } else if (line.starts_with("memory:")) {
      bytes =
          std::min(bytes, LowestLimit("/sys/fs/cgroup/memory", group, "/memory.limit_in_bytes"));
    }
  }
  return bytes;
}

}  // namespace mssdfs
