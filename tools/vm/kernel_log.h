#ifndef MSSDFS_TOOLS_VM_KERNEL_LOG_H_
#define MSSDFS_TOOLS_VM_KERNEL_LOG_H_

#include <string>
#include <string_view>

namespace mssdfs {

// The lines of the log from the first warning, bug, oops or call trace on; empty if it is clean.
std::string FirstKernelComplaint(std::string_view log);

// The last lines of the log, enough to hold a panic and its cause.
std::string KernelLogTail(std::string_view log);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_KERNEL_LOG_H_
