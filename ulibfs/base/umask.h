#ifndef ULIBFS_BASE_UMASK_H_
#define ULIBFS_BASE_UMASK_H_

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

// umask() can be read only by setting it, which other threads would see, so that is the last
// resort. The caller needs no lock.
inline uint32_t ReadUmask() {
  const NoCancellation no_cancellation;
  std::array<char, 256> status{};
  const UniqueFd file(open("/proc/self/status", O_RDONLY | O_CLOEXEC));
  if (file.valid() && read(file.get(), status.data(), status.size() - 1) > 0) {
    if (const char* line = std::strstr(status.data(), "\nUmask:")) {
      return std::strtoul(line + std::strlen("\nUmask:"), nullptr, 8);
    }
  }
  const mode_t mask = ::umask(077);
  ::umask(mask);
  return mask;
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_UMASK_H_
