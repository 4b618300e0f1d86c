#ifndef MSSDFS_TOOLS_MOUNT_WATCH_ECHO_THREAD_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_ECHO_THREAD_H_

#include <atomic>
#include <thread>

#include "tools/mount/watch/echo.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

// Makes the system calls of echoes. Not even SIGKILL ends the wait for a request that the server
// has read; only the last close of /dev/fuse does. So this thread has a descriptor table of its
// own, without that device and without the volume.
class EchoThread {
 public:
  EchoThread() = default;
  EchoThread(const EchoThread&) = delete;
  ~EchoThread();

  // Any thread may ask. It is 0 until the first call.
  pid_t id() const { return id_; }
  // Returns the system call's errno, or 0, and runs while_slow() now and then until it has one. One
  // thread at a time calls it.
  int Call(const Echo& echo, UniqueFd root, FunctionRef<void()> while_slow);

 private:
  bool Start();
  void Work(int socket);

  UniqueFd socket_;
  std::atomic<const Echo*> echo_ = nullptr;
  std::atomic<pid_t> id_ = 0;
  std::thread thread_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_ECHO_THREAD_H_
