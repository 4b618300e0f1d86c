#include "ulibfs/preload/process/fork.h"

#include <dlfcn.h>
#include <link.h>

#include <span>

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/spawn.h"
#include "ulibfs/preload/settings.h"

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

template <ForkHandler ForkHandlers::*kSide>
void Finish() {
  for (const ForkHandlers& handlers : std::span(library_handlers.data(), prepared_count)) {
    if (handlers.*kSide != nullptr) (handlers.*kSide)();
  }
  TrimSpawnPipe(kSide == &ForkHandlers::child ? ForkSide::kChild : ForkSide::kParent);
  UnlockMounting();
  if (kSide == &ForkHandlers::child) ResetGateInChild();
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

}  // namespace

void PrepareFork() {
  if (HasUnclaimedInheritance() && !this_thread.inside) Mount();
  if (!this_thread.inside) MakeAllReal();
  this_thread.inside_before_fork = EnterInside();
  LockMounting();
  OpenSpawnPipe();
  prepared_count = library_handler_count;
  for (size_t i = prepared_count; i-- > 0;) {
    if (library_handlers[i].prepare != nullptr) library_handlers[i].prepare();
  }
}

void FinishForkInParent() { Finish<&ForkHandlers::parent>(); }
void FinishForkInChild() { Finish<&ForkHandlers::child>(); }

void WatchForks() {
  RegisterWithLibc({PrepareFork, FinishForkInParent, FinishForkInChild}, nullptr);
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
