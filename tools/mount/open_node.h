#ifndef MSSDFS_TOOLS_MOUNT_OPEN_NODE_H_
#define MSSDFS_TOOLS_MOUNT_OPEN_NODE_H_

#include <atomic>
#include <mutex>

#include "tools/mount/volume_fd.h"
#include "ulibfs/engine/open/open_files.h"
#include "ulibfs/volume/mount_link.h"

namespace mssdfs::fuse {

// A file or directory that the kernel has open. Its address is the kernel's handle.
struct OpenNode {
  static OpenNode& Of(const fuse_file_info* file) {
    return *reinterpret_cast<OpenNode*>(file->fh);  // NOLINT(performance-no-int-to-ptr)
  }

  // The kernel's idea of the file's end may be old, so the library appends. Each write says whether
  // it does, since fcntl may change that, and a mapping's pages go through any of the open files.
  Result<uint64_t> Write(Volume& volume, InBuffer data, off_t offset, bool append) {
    return volume.Call(
        request::Write{append ? TRY(Second(volume, appender, O_APPEND)) : fd.get(), data, offset});
  }
  // Returns `second`, which it first makes another open file with these status flags.
  Result<int> Second(Volume& volume, VolumeFd& second, int status_flags) {
    const std::lock_guard lock(mutex);
    if (second.get() >= 0) return second.get();
    Token token{};
    TRY(volume.Call(request::Offer{fd.get(), &token}));
    const int accepted = TRY(volume.Call(request::Accept{token}));
    VolumeFd opened(volume, accepted);
    TRY(volume.Call(request::SetStatusFlags{opened.get(), status_flags}));
    second = std::move(opened);
    return second.get();
  }

  fuse_ino_t id;
  int flags;  // as the kernel opened it
  VolumeFd fd;
  bool direct = false;  // reads and writes bypass the kernel's cache
  std::atomic<CacheClaim::Level> claim = CacheClaim::Level::kNone;
  std::atomic<bool> claim_refused = false;
  std::mutex mutex = {};  // guards the next two
  VolumeFd appender = {};
  VolumeFd uncached = {};
};

inline int FdOf(const fuse_file_info* file) { return OpenNode::Of(file).fd.get(); }
inline bool IsQuiet(int open_flags) {
  return (open_flags & mount_link::kQuietFlags) == mount_link::kQuietFlags;
}

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_OPEN_NODE_H_
