#ifndef ULIBFS_BASE_PROCESS_NAME_H_
#define ULIBFS_BASE_PROCESS_NAME_H_

#include <array>
#include <cstdint>

namespace mssdfs {

// Tells this process's PID namespace from others, in which its ids mean other processes.
uint32_t OwnPidNamespace();

// A process, as it is shown to an operator.
struct ProcessName {
  static ProcessName OfSelf();

  bool IsSameProcess(const ProcessName& other) const {
    return pid == other.pid && pid_namespace == other.pid_namespace;
  }
  // Asks /proc for the command again, and keeps the old one if that fails. `pid` must be of the
  // caller's namespace.
  void RefreshCommand();

  int32_t pid = 0;  // 0 if it is not known
  uint32_t pid_namespace = 0;
  std::array<char, 16> command = {};  // any bytes, up to a zero or the end
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_PROCESS_NAME_H_
