// How much memory there is to use. Neither call needs a lock.
#ifndef ULIBFS_BASE_HOST_MEMORY_H_
#define ULIBFS_BASE_HOST_MEMORY_H_

#include <cstdint>

namespace mssdfs {

// Returns the machine's memory, or the container's if that is less.
uint64_t HostMemoryBytes();
// Also heeds the limits of this process's cgroup and of those above it, and so reads more files.
uint64_t CgroupMemoryBytes();

}  // namespace mssdfs

#endif  // ULIBFS_BASE_HOST_MEMORY_H_
