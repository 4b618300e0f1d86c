#ifndef MSSDFS_TOOLS_MOUNT_CACHE_PAGES_H_
#define MSSDFS_TOOLS_MOUNT_CACHE_PAGES_H_

#include "tools/mount/open_node.h"

namespace mssdfs::fuse {

// Keeps the pages that the kernel has of files in step with the volume.
class Pages {
 public:
  // A request's bytes, and the kernel's notes on them.
  struct Transfer {
    fuse_req_t request;
    const fuse_file_info& notes;
    InBuffer data;
    off_t offset;
  };

  virtual ~Pages() = default;

  virtual void Start(fuse_session* session) = 0;
  // Requests are still being served, unless the kernel has ended the mount.
  virtual void Stop() = 0;
  // Comes about twice a second while this says that there is something to look after.
  virtual bool Tick() = 0;

  // Decides whether a regular file is direct.
  virtual void Open(OpenNode& file) = 0;
  virtual void Close(OpenNode& file) = 0;
  // See mount_link::kClaimToRead.
  virtual Status Claim(OpenNode& file, CacheClaim::Level level) = 0;
  // Comes before the kernel is given pages to keep.
  virtual Status Fill(OpenNode& file, const fuse_file_info& notes) = 0;
  // It replies, now or later, unless it fails.
  virtual Status Write(OpenNode& file, const Transfer& transfer) = 0;
  // For the attributes that the kernel asks for before it reads from its cache.
  virtual void BeforeRead(fuse_ino_t id, struct stat& now) = 0;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CACHE_PAGES_H_
