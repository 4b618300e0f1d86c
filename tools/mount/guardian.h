#ifndef MSSDFS_TOOLS_MOUNT_GUARDIAN_H_
#define MSSDFS_TOOLS_MOUNT_GUARDIAN_H_

#include <linux/fuse.h>
#include <sys/types.h>

#include <atomic>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

// A process that fails the kernel's requests if the server is killed.
//
// The kernel would do so once /dev/fuse is closed. But a thread that is dropping a page waits for
// any request that has it locked, cannot be killed meanwhile, and keeps every descriptor open.
class Guardian {
 public:
  static constexpr size_t kMostReaders = 4096;

  Guardian();
  Guardian(const Guardian&) = delete;
  ~Guardian();

  // The calling thread must outlive this object.
  void Start(int device);
  // As read(), for a request. The guardian knows of each thread's last one.
  ssize_t Receive(int device, void* buffer, size_t bytes);

 private:
  [[noreturn]] void Guard(int device, int server_alive, pid_t server) const;
  fuse_in_header* headers() const { return reinterpret_cast<fuse_in_header*>(shared_.data()); }

  Mapping shared_;
  std::atomic<size_t> readers_ = 0;
  UniqueFd alive_;
  pid_t process_ = 0;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_GUARDIAN_H_
