#ifndef MSSDFS_TOOLS_MOUNT_NEWER_PROTOCOL_H_
#define MSSDFS_TOOLS_MOUNT_NEWER_PROTOCOL_H_

#include <sys/uio.h>

#include <atomic>
#include <cstdint>
#include <span>

namespace mssdfs::fuse {

// Two things that kernels can do and libfuse 3.14 does not know, added in the messages' bytes:
// O_TMPFILE, and from Linux 6.6 mapping a file whose reads and writes bypass the cache.
class NewerProtocol {
 public:
  enum class Files { kDirectIfPossible, kCached };

  explicit NewerProtocol(Files files) : want_direct_files_(files == Files::kDirectIfPossible) {}

  void AmendRequest(std::span<std::byte> request);
  void AmendReply(std::span<iovec> reply);

  bool maps_direct_files() const { return maps_direct_files_; }

 private:
  const bool want_direct_files_;
  std::atomic<uint64_t> offering_request_ = 0;
  bool maps_direct_files_ = false;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_NEWER_PROTOCOL_H_
