#include "ulibfs/preload/calls/clone_request.h"

#include <csignal>
#include <cstring>

namespace mssdfs::preload {
namespace {

constexpr uint64_t kNotesThreadId = CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;

// The wrappers go on with `test %rax, %rax`, to tell the child from the parent. syscall() does not.
bool ComesFromWrapper(const Call& call) {
  return call.caller != nullptr && std::memcmp(call.caller, "\x48\x85\xc0", 3) == 0;
}

}  // namespace

long CloneRequest::Read(const Call& call) {
  number_ = call.number;
  if (number_ == SYS_clone3) {
    OR_FAIL(ReadExtensible(call[0], call[1], CLONE_ARGS_SIZE_VER0, arguments_));
    if (ComesFromWrapper(call)) task_ = {call[2], call[4]};
  } else if (number_ == SYS_clone) {
    const unsigned flags = call[0];
    arguments_.flags = flags & ~CSIGNAL;
    arguments_.exit_signal = flags & CSIGNAL;
    arguments_.stack = call[1];
    arguments_.parent_tid = call[2];
    arguments_.child_tid = call[3];
    arguments_.tls = call[4];
    if (has_stack() && ComesFromWrapper(call)) task_ = *static_cast<const Task*>(call[1]);
  } else {
    number_ = SYS_clone;
    arguments_.flags = call.number == SYS_vfork ? CLONE_VM | CLONE_VFORK : 0;
    arguments_.exit_signal = SIGCHLD;
  }
  return 0;
}

bool CloneRequest::IsLibcFork() const {
  return number_ == SYS_clone && arguments_.flags == kNotesThreadId && !has_stack();
}

void CloneRequest::TakeThreadIdFrom(const CloneRequest& libc_fork) {
  arguments_.flags |= kNotesThreadId;
  arguments_.child_tid = libc_fork.arguments_.child_tid;
}

long CloneRequest::Fork() const {
  clone_args copying = arguments_;
  copying.flags &= ~uint64_t{CLONE_VM | CLONE_VFORK};
  copying.stack = copying.stack_size = 0;
  if (number_ == SYS_clone3) return Kernel(SYS_clone3, &copying, sizeof(copying));
  return Kernel(SYS_clone, copying.flags | copying.exit_signal, 0, copying.parent_tid,
                copying.child_tid);
}

}  // namespace mssdfs::preload
