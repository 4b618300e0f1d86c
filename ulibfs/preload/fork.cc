// New threads and processes.
#include "ulibfs/preload/fork.h"

#include <dlfcn.h>
#include <link.h>
#include <linux/sched.h>
#include <sys/single_threaded.h>

#include <csignal>
#include <span>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/handover.h"
#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

using ForkHandler = void (*)();

struct ForkHandlers {
  ForkHandler prepare;
  ForkHandler parent;
  ForkHandler child;
};

// The library's. It is loaded late, but must stop after the program's handlers have run, and be
// ready again before they do.
std::array<ForkHandlers, 16> library_handlers;
std::atomic<size_t> library_handler_count;
size_t prepared_count;

void Prepare() {
  if (HasUnclaimedInheritance() && !this_thread.inside) Mount();
  this_thread.inside_before_fork = EnterInside();
  LockMounting();
  prepared_count = library_handler_count;
  for (size_t i = prepared_count; i-- > 0;) {
    if (library_handlers[i].prepare != nullptr) library_handlers[i].prepare();
  }
}

template <ForkHandler ForkHandlers::*kSide>
void Finish() {
  for (const ForkHandlers& handlers : std::span(library_handlers.data(), prepared_count)) {
    if (handlers.*kSide != nullptr) (handlers.*kSide)();
  }
  UnlockMounting();
  LeaveInside(this_thread.inside_before_fork);
}

int RegisterWithLibc(ForkHandlers handlers, void* owner) {
  using Register = int (*)(ForkHandler, ForkHandler, ForkHandler, void*);
  static constinit std::atomic<Register> next;
  if (next == nullptr) next = reinterpret_cast<Register>(dlsym(RTLD_NEXT, "__register_atfork"));
  return next.load()(handlers.prepare, handlers.parent, handlers.child, owner);
}

bool IsInLibrary(void* address) {
  dl_find_object object{};
  return _dl_find_object(address, &object) == 0 &&
         std::string_view(object.dlfo_link_map->l_name).ends_with(kLibraryName);
}

// A fork that does not run the C library's handlers.
long ForkBare(const Call& call) {
  Prepare();
  const long child = call.AskKernel();
  child == 0 ? Finish<&ForkHandlers::child>() : Finish<&ForkHandlers::parent>();
  return child;
}

// What clone() leaves on top of the child's stack.
struct Task {
  [[noreturn]] void Run() const {
    Kernel(SYS_exit_group, function(argument));
    __builtin_unreachable();
  }

  int (*function)(void*);
  void* argument;
};

// The child of posix_spawn reports a failure by a store into its argument, which is on the parent's
// stack. Here it has only a copy of that, so it sends the words that it changed.
struct Report {
  static constexpr size_t kWords = 32;

  int pipe = -1;
  pid_t sender = 0;
  long* words = nullptr;
  std::array<long, kWords> before{};
};

Report report;

long Exit(const Call& /*call*/) {
  if (report.words == nullptr || report.sender != Kernel(SYS_getpid)) return kToKernel;
  std::array<long, Report::kWords> changes;
  for (size_t i = 0; i < changes.size(); i++) changes[i] = report.words[i] ^ report.before[i];
  Kernel(SYS_write, report.pipe, changes.data(), sizeof(changes));
  return kToKernel;
}

long* SharedWordsOf(const Task* task) {
  constexpr long kLargestFrame = 64 * 1024;
  if (task == nullptr) return nullptr;
  const long above = Word(task->argument) - Word(__builtin_frame_address(0));
  return above > 0 && above < kLargestFrame ? static_cast<long*>(task->argument) : nullptr;
}

// A child that shared this process's memory could neither mount the volume nor have descriptors of
// its own. So vfork and posix_spawn fork, and the parent still waits for the exec.
long ForkAndWait(const Task* task) {
  std::array<int, 2> ends{};
  OR_FAIL(Kernel(SYS_pipe2, ends.data(), O_CLOEXEC));
  for (int& end : ends) end = static_cast<int>(MakeOwn(end));
  long* const words = SharedWordsOf(task);
  const int saved_errno = errno;
  // Only fork keeps other threads from holding malloc's locks.
  long child = __libc_single_threaded != 0 ? _Fork() : fork();
  if (child < 0) child = -errno;
  errno = saved_errno;
  if (child == 0) {
    CloseOwn(ends[0]);
    report = {ends[1], static_cast<pid_t>(Kernel(SYS_getpid)), words};
    if (words != nullptr) std::copy_n(words, Report::kWords, report.before.begin());
    if (task != nullptr) task->Run();
    return 0;
  }
  CloseOwn(ends[1]);
  std::array<long, Report::kWords> changes{};
  while (Kernel(SYS_read, ends[0], changes.data(), sizeof(changes)) == -EINTR) {
  }
  CloseOwn(ends[0]);
  for (size_t i = 0; words != nullptr && i < changes.size(); i++) {
    if (changes[i] != 0) words[i] ^= changes[i];
  }
  return child;
}

long Clone(const Call& call) {
  const unsigned flags = call[0];
  const Task* task = call[1];
  if (flags == (CLONE_VM | CLONE_VFORK | SIGCHLD)) return ForkAndWait(task);
  if ((flags & CLONE_VM) != 0) return kToKernelInPlace;
  Call on_this_stack = call;
  on_this_stack.words[1] = 0;
  const long child = ForkBare(on_this_stack);
  if (child == 0 && task != nullptr) task->Run();
  return child;
}

// Callers fall back to clone.
long Clone3(const Call& call) {
  const clone_args* arguments = call[0];
  if (arguments == nullptr || (arguments->flags & CLONE_THREAD) != 0) return kToKernelInPlace;
  return arguments->stack == 0 && (arguments->flags & CLONE_VM) == 0 ? ForkBare(call) : -ENOSYS;
}

// A thread that the library starts is inside for life.
long LibraryClones(const Call& call) {
  const clone_args* arguments = call[0];
  const bool third = call.number == SYS_clone3;
  if (((third ? arguments->flags : call.words[0]) & CLONE_SETTLS) != 0) {
    const long storage = third ? static_cast<long>(arguments->tls) : call.words[4];
    const long offset = Word(&this_thread) - Word(__builtin_thread_pointer());
    reinterpret_cast<ThreadState*>(storage + offset)->inside = true;
  }
  return kToKernelInPlace;
}

}  // namespace

void WatchForks() {
  RegisterWithLibc({Prepare, Finish<&ForkHandlers::parent>, Finish<&ForkHandlers::child>}, nullptr);
}

void ServeForkCalls() {
  Serve({SYS_fork}, ForkBare);
  Serve({SYS_vfork}, [](const Call& /*call*/) { return ForkAndWait(nullptr); });
  Serve({SYS_clone}, Clone);
  Serve({SYS_clone3}, Clone3);
  Serve({SYS_exit_group}, Exit);
  ServeLibrary({SYS_clone, SYS_clone3}, LibraryClones);
  ServeLibrary({SYS_vfork}, [](const Call& /*call*/) { return kToKernelInPlace; });
}

// What pthread_atfork calls.
extern "C" [[gnu::visibility("default")]] int __register_atfork(ForkHandler prepare,
                                                                ForkHandler parent,
                                                                ForkHandler child, void* owner) {
  // Without a volume nothing is served, and nothing would run them.
  if (!IsServed(SYS_clone) || !IsInLibrary(owner)) {
    return RegisterWithLibc({prepare, parent, child}, owner);
  }
  const size_t index = library_handler_count++;
  if (index >= library_handlers.size()) __builtin_trap();
  library_handlers[index] = {prepare, parent, child};
  return 0;
}

}  // namespace mssdfs::preload
