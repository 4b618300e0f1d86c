// New threads and processes.
#include "ulibfs/preload/fork.h"

#include <dlfcn.h>
#include <link.h>
#include <linux/sched.h>

#include <csignal>
#include <span>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/handover.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/memory_calls.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/spawn.h"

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
  OpenSpawnPipe();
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
  TrimSpawnPipe(kSide == &ForkHandlers::child);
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
  Serve({SYS_exit_group}, [](const Call& call) {
    SaveMappings();
    return ReportAndExit(call);
  });
  ServeLibrary({SYS_clone, SYS_clone3}, LibraryClones);
  ServeLibrary({SYS_vfork}, [](const Call& /*call*/) { return kToKernelInPlace; });
}

// What pthread_atfork calls.
extern "C" [[gnu::visibility("default")]] int __register_atfork(ForkHandler prepare,
                                                                ForkHandler parent,
                                                                ForkHandler child, void* owner) {
  // Without a volume nothing is served, and nothing would run them.
  if (settings.volume.empty() || !IsInLibrary(owner)) {
    return RegisterWithLibc({prepare, parent, child}, owner);
  }
  const size_t index = library_handler_count++;
  if (index >= library_handlers.size()) __builtin_trap();
  library_handlers[index] = {prepare, parent, child};
  return 0;
}

}  // namespace mssdfs::preload
