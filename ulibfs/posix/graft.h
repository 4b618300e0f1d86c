// Calls for a mount that is grafted into the host's tree, as the preload's is. They follow the
// conventions of ulibfs.h, but are no promise to other users: both libraries come from one build.
#ifndef ULIBFS_POSIX_GRAFT_H_
#define ULIBFS_POSIX_GRAFT_H_

#include "ulibfs/ulibfs.h"

extern "C" {
#pragma GCC visibility push(default)

// From here on, a call whose path leaves the volume, by an absolute link or by `..` at the root,
// fails with EREMOTE. A wait for a lock ends with EINTR once `interrupted` says so.
int ulibfs_graft(ulibfs_volume* volume, bool (*interrupted)());

// Stores what is left of a path where it leaves the volume, and returns its length: 0 if it does
// not leave. That is absolute, or starts with the root's `..`. Adds the links followed to *links.
ssize_t ulibfs_graft_way_out(ulibfs_volume* volume, int dirfd, const char* path, bool follow,
                             char* rest, size_t size, int* links);

// Stores a path from the root to an open file, and returns its length. ENOENT if it has none.
ssize_t ulibfs_graft_path_of(ulibfs_volume* volume, int fd, char* path, size_t size);

// getdents64.
ssize_t ulibfs_graft_list(ulibfs_volume* volume, int fd, void* entries, size_t size);

// Whether whole pages from `address` on hold one of the mount's mappings. It takes no lock.
bool ulibfs_graft_is_mapped(ulibfs_volume* volume, const void* address, size_t length);

// Saves the stores to all of them, for a process that is about to lose them.
int ulibfs_graft_sync_mappings(ulibfs_volume* volume);

// A client with no process, which holds open files and locks while exec replaces the program. It
// lives for as long as any process has the kernel's descriptor `anchor`.
struct ulibfs_heir {
  int anchor;
  uint32_t client;
};

// Makes an heir to the open files of `fds`, and replaces each of those with its open file's number.
// It takes this process's record locks, except on the files of `closing`.
int ulibfs_graft_bequeath(ulibfs_volume* volume, int* fds, size_t count, const int* closing,
                          size_t closing_count, ulibfs_heir* heir);
// Returns a new descriptor for one of the heir's open files.
int ulibfs_graft_inherit(ulibfs_volume* volume, const ulibfs_heir* heir, int open_file);
// Takes this process's record locks from the heir, and closes the anchor.
int ulibfs_graft_dismiss(ulibfs_volume* volume, const ulibfs_heir* heir);

#pragma GCC visibility pop
}

#endif  // ULIBFS_POSIX_GRAFT_H_
