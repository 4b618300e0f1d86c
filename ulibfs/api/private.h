// The preload's way to the requests that ulibfs.h has no function for. These are no promise to
// other users: both libraries come from one build.
#ifndef ULIBFS_API_PRIVATE_H_
#define ULIBFS_API_PRIVATE_H_

#include "ulibfs/volume/mount_link.h"
#include "ulibfs/volume/requests.h"

extern "C" {
#pragma GCC visibility push(default)

// Makes the request of this Opcode, with the conventions of ulibfs.h. `name` is for the last error.
long ulibfs_private_call(ulibfs_volume* volume, const char* name, mssdfs::Opcode op,
                         const void* request);
// Mappings::Overlaps.
bool ulibfs_private_is_mapped(ulibfs_volume* volume, const void* address, size_t length);
// BackgroundThread::AnyHasWork.
bool ulibfs_private_works_in_background();
// mount_link::OpenThrough and mount_link::OpenRoot.
int ulibfs_private_open_through(ulibfs_volume* volume, int root, int fd,
                                mssdfs::mount_link::Name name);
int ulibfs_private_open_root(ulibfs_volume* volume, const mssdfs::mount_link::Address* address);

#pragma GCC visibility pop
}

#endif  // ULIBFS_API_PRIVATE_H_
