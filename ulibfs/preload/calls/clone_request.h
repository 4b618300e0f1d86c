#ifndef ULIBFS_PRELOAD_CALLS_CLONE_REQUEST_H_
#define ULIBFS_PRELOAD_CALLS_CLONE_REQUEST_H_

#include <linux/sched.h>

#include <optional>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/process/spawn.h"

namespace mssdfs::preload {

// The arguments of clone or clone3.
class CloneRequest {
 public:
  // Fails as the kernel would, if they cannot be read.
  long Read(const Call& call);

  bool HasAny(uint64_t flags) const { return (arguments_.flags & flags) != 0; }
  bool HasAll(uint64_t flags) const { return (arguments_.flags & flags) == flags; }
  bool has_stack() const { return arguments_.stack != 0; }
  long thread_storage() const { return Word(arguments_.tls); }
  // What the child runs, if the call came from the C library's wrapper.
  const std::optional<Task>& task() const { return task_; }

  // Whether it is the call that the C library's fork makes.
  bool IsLibcFork() const;
  // Has the child note its id where `libc_fork` would, so that its locks are its own.
  void TakeThreadIdFrom(const CloneRequest& libc_fork);
  // Makes the call as a fork: the child returns from it, in a copy of this memory and stack.
  long Fork() const;

 private:
  long number_ = 0;
  clone_args arguments_{};
  std::optional<Task> task_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_CLONE_REQUEST_H_
