#ifndef ULIBFS_PRELOAD_PATCH_PATCHER_H_
#define ULIBFS_PRELOAD_PATCH_PATCHER_H_

#include <sys/types.h>

namespace mssdfs::preload {

// Why some of a process's system calls will not be caught. The later kinds outweigh the earlier.
struct Finding {
  enum Kind {
    kNone,
    kOwnCalls,     // an object may reach files other than through the C library
    kGo,           // an object is written in Go
    kUnpatchable,  // a site that may be served could not be patched
  } kind;
  const char* object;  // a path, or words such as "the program"
  const char* why;     // a clause about it, such as "it makes its own system calls"
};

// Leads to entry.S the served system calls of the C library and the dynamic linker, and any other
// object's calls for asynchronous I/O. With kGo it patches nothing. No other thread may be running.
Finding PatchSystemCalls();

// The same for a readable part of `fd` that the dynamic linker has just mapped to be run.
Finding PatchMapped(int fd, void* address, size_t bytes, off_t offset);

// The same for the liburing that the engine has brought along, which the program may come to use.
// It does nothing if that is patched already, and complains if it cannot be.
void PatchRingLibrary();

// If `address` is in one of the stubs on the way there, which an unwinder knows nothing about, the
// place in the patched code that has the same frame. Otherwise `address`.
long OriginOf(long address);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_PATCHER_H_
