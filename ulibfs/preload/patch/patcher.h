#ifndef ULIBFS_PRELOAD_PATCH_PATCHER_H_
#define ULIBFS_PRELOAD_PATCH_PATCHER_H_

namespace mssdfs::preload {

// Leads the served system calls of the C library and the dynamic linker to entry.S. No other thread
// may be running. Returns null, or why it could not.
const char* PatchSystemCalls();

// If `address` is in one of the stubs on the way there, which an unwinder knows nothing about, the
// place in the patched code that has the same frame. Otherwise `address`.
long OriginOf(long address);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_PATCHER_H_
