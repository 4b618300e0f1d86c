// New threads and processes. What the volume's descriptors and the working directory stand for is
// in this process's memory, so two tasks must share all three or none.
#include <unistd.h>

#include "ulibfs/preload/calls/clone_request.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/process/fork.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

// The process in which the program last started a thread, so a child of fork starts afresh.
std::atomic<long> threaded_process;

// What this thread has called the C library's fork for. Only that sets a child up to use its locks.
[[gnu::tls_model("initial-exec")]] constinit thread_local CloneRequest* wanted_clone = nullptr;

long RefuseSharing(std::string_view what) {
  static std::atomic<bool> complained;
  if (!complained.exchange(true)) {
    Complain("`mssdfs run` cannot show the volume to ", what, "; use `mssdfs mount` instead");
  }
  return -EINVAL;
}

// Empty if there is no objection.
std::string_view ObjectionTo(const CloneRequest& request) {
  if (request.HasAny(CLONE_THREAD)) {
    if (!request.HasAll(CLONE_FILES | CLONE_FS)) {
      return "a thread with its own descriptors or working directory";
    }
    return request.HasAny(CLONE_SETTLS) ? "" : "a thread with no thread-local storage of its own";
  }
  if (request.HasAny(CLONE_FILES | CLONE_FS | CLONE_SIGHAND)) {
    return "a child that shares its parent's descriptors, working directory or signal handlers";
  }
  if (request.HasAny(CLONE_VM) && !request.HasAny(CLONE_VFORK)) {
    return "a child that runs beside its parent in the same memory";
  }
  if (request.HasAny(CLONE_SETTLS)) return "a child with new thread-local storage";
  if (request.HasAny(CLONE_VFORK) && request.HasAny(CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID)) {
    return "a child that has both CLONE_VFORK and a place for its thread id";
  }
  return request.has_stack() && !request.task() ? "a child that syscall() starts on a new stack"
                                                : "";
}

// Makes the system call of the C library's fork, or what that stands in for.
long ForkAsWanted(const CloneRequest& libc_fork) {
  CloneRequest* const wanted = std::exchange(wanted_clone, nullptr);
  if (wanted == nullptr) return libc_fork.Fork();
  wanted->TakeThreadIdFrom(libc_fork);
  return wanted->Fork();
}

long StartProcess(CloneRequest& request) {
  if (request.HasAny(CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID)) {
    PrepareFork();
    const long child = request.IsLibcFork() ? ForkAsWanted(request) : request.Fork();
    child == 0 ? FinishForkInChild() : FinishForkInParent();
    return child;
  }
  wanted_clone = &request;
  if (!request.HasAny(CLONE_VFORK)) return CallLibcFork(_Fork);
  const bool shares_argument = request.HasAny(CLONE_VM) && request.task();
  return ForkAndWait(shares_argument ? request.task()->argument : nullptr);
}

long Clone(const Call& call) {
  CloneRequest request;
  OR_FAIL(request.Read(call));
  if (const std::string_view why = ObjectionTo(request); !why.empty())
    return settings.has_mount() && Withdraw() ? kToKernelInPlace : RefuseSharing(why);
  if (request.HasAny(CLONE_THREAD)) {
    threaded_process = Kernel(SYS_getpid);
    return kToKernelInPlace;
  }
  const long child = StartProcess(request);
  // On this stack, since the one that it was given may be too small for the library.
  if (const std::optional<Task> task = request.task(); child == 0 && task) {
    _exit(task->function(task->argument));
  }
  return child;
}

// The program's fork comes here too, since its handlers have run.
long LibraryClones(const Call& call) {
  CloneRequest request;
  OR_FAIL(request.Read(call));
  if (request.IsLibcFork()) return ForkAsWanted(request);
  // A thread that the library starts is inside for life.
  if (request.HasAny(CLONE_SETTLS)) {
    const long offset = Word(&this_thread) - Word(__builtin_thread_pointer());
    reinterpret_cast<ThreadState*>(request.thread_storage() + offset)->inside = true;
  }
  return kToKernelInPlace;
}

long Unshare(const Call& call) {
  const long flags = call[0];
  if (settings.has_mount() && (flags & (CLONE_NEWNS | CLONE_NEWIPC | CLONE_NEWUSER)) != 0)
    StepAside();
  if ((flags & (CLONE_FILES | CLONE_FS | CLONE_NEWNS)) == 0) return kToKernel;
  OR_FAIL(CheckUnsharing());
  // Only the library's threads share the descriptors, and they must go on doing so.
  return Kernel(SYS_unshare, library.mounted ? flags & ~CLONE_FILES : flags);
}

}  // namespace

long CheckUnsharing() {
  // The kernel does nothing for CLONE_THREAD, and allows it only to a thread that is alone.
  if (threaded_process != Kernel(SYS_getpid) || Kernel(SYS_unshare, CLONE_THREAD) == 0) return 0;
  if (settings.has_mount() && Withdraw()) return 0;
  return RefuseSharing("a thread with its own descriptors or working directory");
}

void ServeCloneCalls() {
  Serve({SYS_fork, SYS_vfork, SYS_clone, SYS_clone3}, Clone);
  Serve({SYS_unshare}, Unshare);
  Serve({SYS_exit_group}, [](const Call& call) {
    SaveMappings();
    return ReportAndExit(call);
  });
  ServeLibrary({SYS_clone, SYS_clone3}, LibraryClones);
  ServeLibrary({SYS_vfork}, [](const Call& /*call*/) { return kToKernelInPlace; });
}

}  // namespace mssdfs::preload
