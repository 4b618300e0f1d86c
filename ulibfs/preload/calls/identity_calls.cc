// Tells the library when the process changes its user, its groups or its umask.
#include <dlfcn.h>
#include <grp.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

template <typename Result>
Result AfterChange(Result result) {
  if (result == 0 && library.mounted) Volume(library.refresh_credentials);
  return result;
}

// Another user may not be allowed to open the volume, so root mounts it while it can.
template <typename... Users>
void BeforeChangeTo(Users... users) {
  const bool leaves_root = ((users != 0 && users != static_cast<uid_t>(-1)) || ...);
  if (!leaves_root || settings.volume.empty() || HasSteppedAside() || Kernel(SYS_geteuid) != 0)
    return;
  Mount();
  MakeAllReal();
  has_left_root = true;
}

template <typename... Values>
int ChangeIdentity(const char* name, Values... values) {
  return AfterChange(reinterpret_cast<int (*)(Values...)>(dlsym(RTLD_NEXT, name))(values...));
}

template <typename... Users>
int ChangeUser(const char* name, Users... users) {
  BeforeChangeTo(users...);
  return ChangeIdentity(name, users...);
}

// posix_spawn's child makes these calls directly, as do some programs. Users are at kIndex.
template <size_t... kIndex>
long ChangeDirectly(const Call& call) {
  BeforeChangeTo(uid_t{call[kIndex]}...);
  return AfterChange(call.AskKernel());
}

long ChangeUmask(const Call& call) {
  const long old = call.AskKernel();
  if (library.mounted) Volume(library.umask, call[0]);
  return old;
}

}  // namespace

void ServeIdentityCalls() {
  Serve({SYS_umask}, ChangeUmask);
  Serve({SYS_setuid}, ChangeDirectly<0>);
  Serve({SYS_setreuid}, ChangeDirectly<0, 1>);
  Serve({SYS_setresuid}, ChangeDirectly<0, 1, 2>);
  Serve({SYS_setgid, SYS_setregid, SYS_setresgid, SYS_setgroups}, ChangeDirectly<>);
}

}  // namespace mssdfs::preload

// Caught by name too: with several threads, the C library makes these calls in each, from a
// handler.
using mssdfs::preload::ChangeIdentity;
using mssdfs::preload::ChangeUser;

#pragma GCC visibility push(default)
extern "C" {
int setuid(uid_t user) noexcept { return ChangeUser(__func__, user); }
int seteuid(uid_t user) noexcept { return ChangeUser(__func__, user); }
int setreuid(uid_t real, uid_t user) noexcept { return ChangeUser(__func__, real, user); }
int setresuid(uid_t real, uid_t user, uid_t saved) noexcept {
  return ChangeUser(__func__, real, user, saved);
}
int setgid(gid_t group) noexcept { return ChangeIdentity(__func__, group); }
int setegid(gid_t group) noexcept { return ChangeIdentity(__func__, group); }
int setregid(gid_t real, gid_t group) noexcept { return ChangeIdentity(__func__, real, group); }
int setresgid(gid_t real, gid_t group, gid_t saved) noexcept {
  return ChangeIdentity(__func__, real, group, saved);
}
int setgroups(size_t count, const gid_t* groups) noexcept {
  return ChangeIdentity(__func__, count, groups);
}
int initgroups(const char* user, gid_t group) { return ChangeIdentity(__func__, user, group); }
}
#pragma GCC visibility pop
