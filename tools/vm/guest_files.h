#ifndef MSSDFS_TOOLS_VM_GUEST_FILES_H_
#define MSSDFS_TOOLS_VM_GUEST_FILES_H_

#include <optional>
#include <string>
#include <vector>

#include "emu/guest/job.h"
#include "tools/common/support_files.h"
#include "tools/vm/descriptor.h"

namespace mssdfs {

// What emu/guest/ builds, found from this program's own path.
struct GuestFiles {
  SupportFiles support;
  std::string kernel;  // holds vmlinux, initramfs and mssd.ko
};

// An installed command first builds the kernel's folder, unless the user's cache has it. Throws
// Failure if anything is missing.
GuestFiles FindGuestFiles(const std::string& series);

struct Job {
  std::vector<std::string> arguments;
  std::vector<std::string> environment;
  std::optional<job::Terminal> terminal;
};

// This process's environment, less what is untrue in the guest, and with the guest's programs.
std::vector<std::string> GuestEnvironment(const GuestFiles& files, const std::string& accelerator);

// The kernel's initramfs, followed by an archive of the job, which runs in the current directory.
HostFd MakeInitramfs(const GuestFiles& files, const Job& job);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_GUEST_FILES_H_
