// The kernel pins the pages of a transfer's buffer, and keeps them when the buffer is unmapped. It
// does not say which pages those are, so a process can only tell that it may have some.
#ifndef ULIBFS_BASE_PINS_H_
#define ULIBFS_BASE_PINS_H_

#include <cstdint>

namespace mssdfs {

// Returns false only if no io_uring, RDMA or VFIO can have our memory. None of these needs a lock.
bool MayHavePinnedMemory();
// Keeps an io_uring of the library's own from counting. It is never given a user's mapping to keep.
void ExemptRing(int fd);

// Rises when any of this process's threads starts to read from a disk, as O_DIRECT does.
uint64_t DiskReadsStarted();

}  // namespace mssdfs

#endif  // ULIBFS_BASE_PINS_H_
