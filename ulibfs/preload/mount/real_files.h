// With a FUSE mount at the prefix, the kernel can have the volume's files open too. That costs a
// hundred times what the library's open does, so it is done when the kernel is about to need a
// file.
//
// A real descriptor is still served by the library. Once the kernel, or a process without the
// preload, may read or write through it, it is exposed: the kernel has its offset from then on.
#ifndef ULIBFS_PRELOAD_MOUNT_REAL_FILES_H_
#define ULIBFS_PRELOAD_MOUNT_REAL_FILES_H_

#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/volume/mount_link.h"

namespace mssdfs::preload {

// These do nothing for a descriptor of the host. The first takes AT_FDCWD too.
long MakeReal(int fd, mount_link::Name name = mount_link::Name::kReal);
long Expose(int fd);
// For every descriptor, and the working directory. What fails stays a placeholder.
void MakeAllReal();

// For a call that only the kernel can serve. It returns kToKernel, or `refusal` without a mount.
long ExposeOr(int fd, long refusal);

// Whether the kernel takes this for a file of the mount. It makes no request of the server.
bool IsOnMount(int directory, const char* path = "");
// A new descriptor of the preload's own for the library's `file`, in the mount at `root`.
long OpenThroughMount(int root, int file, mount_link::Name name = mount_link::Name::kReal);
long OpenOwnMount();

// Keeps placeholders from being replaced, and the volume from being mounted, while it lasts.
class SteadyDescriptors {
 public:
  SteadyDescriptors();
  SteadyDescriptors(const SteadyDescriptors&) = delete;
  ~SteadyDescriptors();

 private:
  const Inside inside_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_MOUNT_REAL_FILES_H_
