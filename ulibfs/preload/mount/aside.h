// A process that uses files in ways that the preload cannot follow leaves the volume to the FUSE
// mount.
#ifndef ULIBFS_PRELOAD_MOUNT_ASIDE_H_
#define ULIBFS_PRELOAD_MOUNT_ASIDE_H_

#include <atomic>

namespace mssdfs::preload {

inline constinit std::atomic<bool> stepped_aside{false};
inline bool HasSteppedAside() { return stepped_aside.load(std::memory_order_relaxed); }

// From here on every path and every descriptor is the kernel's. The library keeps only the
// process's locks and mappings.
void StepAside();
// For a descriptor that was opened while another thread stepped aside.
void LeaveToKernel(int fd);
// The same as StepAside, and no call is intercepted any more. It fails if the library is in use.
bool Withdraw();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_MOUNT_ASIDE_H_
