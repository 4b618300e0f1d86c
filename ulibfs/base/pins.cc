#include "ulibfs/base/pins.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/resource.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <string_view>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs {
namespace {

// It means nothing to a ring.
constexpr int kExemptRingFlag = O_APPEND;

// These read the thread's files, since the process's are empty once its first thread has ended.
bool MayBeChargedForPins() {
  const UniqueFd file(open("/proc/thread-self/status", O_RDONLY | O_CLOEXEC));
  std::array<char, 2048> status{};
  if (!file.valid() || read(file.get(), status.data(), status.size() - 1) <= 0) return true;
  const auto is_zero = [&](const char* name) {
    const char* const line = std::strstr(status.data(), name);
    char* unit = nullptr;
    return line != nullptr && std::strtoull(line + std::strlen(name), &unit, 10) == 0 &&
           *unit == ' ';
  };
  // VFIO counts its pins as locked memory.
  return !is_zero("\nVmPin:") || !is_zero("\nVmLck:");
}

bool IsProgramsRing(int directory, const char* name) {
  std::array<char, 32> target{};
  return readlinkat(directory, name, target.data(), target.size() - 1) > 0 &&
         std::string_view(target.data()) == "anon_inode:[io_uring]" &&
         fcntl(static_cast<int>(std::strtol(name, nullptr, 10)), F_GETFL) !=
             (O_RDWR | kExemptRingFlag);
}

// A ring's pins are charged to the process that made it, and by newer kernels to nobody if that had
// CAP_IPC_LOCK.
bool MayHaveRing() {
  const UniqueFd directory(open("/proc/thread-self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // With more descriptors than fit, looking at each would cost more than distrust does.
  alignas(dirent64) std::array<char, 2048> entries;
  const ssize_t bytes = getdents64(directory.get(), entries.data(), entries.size());
  constexpr ssize_t kLongestEntry = 32;
  if (bytes < 0 || bytes > std::ssize(entries) - kLongestEntry) return true;
  for (ssize_t at = 0; at < bytes;) {
    const auto& entry = *reinterpret_cast<const dirent64*>(&entries[at]);
    if (entry.d_type == DT_LNK && IsProgramsRing(directory.get(), entry.d_name)) return true;
    at += entry.d_reclen;
  }
  return false;
}

}  // namespace

bool MayHavePinnedMemory() {
  const NoCancellation no_cancellation;
  return MayBeChargedForPins() || MayHaveRing();
}

void ExemptRing(int fd) { fcntl(fd, F_SETFL, kExemptRingFlag); }

uint64_t DiskReadsStarted() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_inblock;
}

}  // namespace mssdfs
