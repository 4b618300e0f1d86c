#ifndef MSSDFS_TOOLS_VM_QEMU_PROCESS_H_
#define MSSDFS_TOOLS_VM_QEMU_PROCESS_H_

#include <string>

#include "tools/vm/descriptor.h"
#include "tools/vm/qemu_arguments.h"

namespace mssdfs {

// A running QEMU, which never outlives this object or this process. There is one at a time.
// At a fatal signal it is stopped, the terminal is restored, and the process ends by that signal.
class QemuProcess {
 public:
  explicit QemuProcess(const QemuArguments& arguments);
  QemuProcess(const QemuProcess&) = delete;
  QemuProcess& operator=(const QemuProcess&) = delete;
  ~QemuProcess();

  // What QEMU itself has printed.
  std::string Messages() const { return messages_.ReadAll(); }

 private:
  HostFd messages_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_QEMU_PROCESS_H_
