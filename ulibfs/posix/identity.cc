#include "ulibfs/posix/identity.h"

#include <sys/stat.h>

#include "ulibfs/base/umask.h"

namespace mssdfs {
namespace {

thread_local const Identity::Guest* thread_guest = nullptr;
thread_local uint32_t thread_umask = 0;

bool Same(const Credentials& a, const Credentials& b) {
  return a.uid == b.uid && a.gid == b.gid && a.groups == b.groups;
}

}  // namespace

Identity::Ids Identity::ReadIds() {
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::clamp(getgroups(static_cast<int>(groups.size()), groups.data()), 0,
                           static_cast<int>(groups.size())));
  return {{geteuid(), getegid(), groups}, {getuid(), getgid(), groups}};
}

void Identity::Host(const Guest* guest, uint32_t umask) {
  thread_guest = guest;
  thread_umask = umask & 0777;
}

const Identity::Guest* Identity::guest() const { return hosting() ? thread_guest : nullptr; }

const Identity::Ids& Identity::GuestIds() const {
  return thread_guest != nullptr ? thread_guest->ids : nobody_;
}

uint32_t Identity::umask() const {
  return hosting() ? thread_umask : umask_.load(std::memory_order_relaxed);
}

uint32_t Identity::pid_namespace() {
  if (pid_namespace_ == 0) {
    struct stat status = {};
    pid_namespace_ = stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : UINT32_MAX;
  }
  return pid_namespace_;
}

void Identity::Refresh() {
  pid_namespace_ = 0;
  if (!own_umask_) umask_ = ReadUmask();
  Ids now = ReadIds();
  const auto known = std::find_if(seen_.begin(), seen_.end(), [&](const Ids& ids) {
    return Same(ids.effective, now.effective) && Same(ids.real, now.real);
  });
  current_ = known != seen_.end() ? &*known : &seen_.emplace_front(std::move(now));
}

}  // namespace mssdfs
