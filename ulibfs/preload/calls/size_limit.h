// RLIMIT_FSIZE, which the kernel cannot apply to files that it does not know.
#ifndef ULIBFS_PRELOAD_CALLS_SIZE_LIMIT_H_
#define ULIBFS_PRELOAD_CALLS_SIZE_LIMIT_H_

#include <sys/resource.h>
#include <sys/types.h>

#include <atomic>

namespace mssdfs::preload {

inline constinit std::atomic<rlim_t> size_limit{RLIM_INFINITY};
inline bool SizeIsLimited() { return size_limit.load(std::memory_order_relaxed) != RLIM_INFINITY; }

inline constexpr off_t kOwnOffset = -1;

// These raise SIGXFSZ where they fail with EFBIG. `file` is a descriptor of the library's.

// How much of a write fits.
long FitWrite(int file, off_t offset, size_t count);
long CheckGrowth(int file, off_t size);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_SIZE_LIMIT_H_
