#include "ulibfs/base/process_name.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

uint32_t OwnPidNamespace() {
  struct stat status = {};
  return stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : UINT32_MAX;
}

ProcessName ProcessName::OfSelf() {
  ProcessName self{getpid(), OwnPidNamespace()};
  prctl(PR_GET_NAME, self.command.data());
  return self;
}

void ProcessName::RefreshCommand() {
  const UniqueFd file(open(fmt::format("/proc/{}/comm", pid).c_str(), O_RDONLY | O_CLOEXEC));
  decltype(command) line{};
  const ssize_t bytes = read(file.get(), line.data(), line.size());
  if (bytes <= 0) return;
  line[bytes - 1] = '\0';  // in place of the newline
  command = line;
}

}  // namespace mssdfs
