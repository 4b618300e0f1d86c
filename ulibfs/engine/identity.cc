#include "ulibfs/engine/identity.h"

#include <unistd.h>

#include <algorithm>

#include "ulibfs/base/process_name.h"

namespace mssdfs {
namespace {

thread_local const Identity::Ids* thread_ids = nullptr;
thread_local Identity::Route thread_route;

bool Same(const Credentials& a, const Credentials& b) {
  return a.uid == b.uid && a.gid == b.gid && a.groups == b.groups && a.grafted == b.grafted;
}

}  // namespace

void Identity::Refresh() {
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::clamp(getgroups(static_cast<int>(groups.size()), groups.data()), 0,
                           static_cast<int>(groups.size())));
  if (!fixed_groups_.empty()) groups = fixed_groups_;
  Ids now{{geteuid(), getegid(), groups}, {getuid(), getgid(), groups}};
  now.effective.grafted = now.real.grafted = grafted_;

  const std::lock_guard lock(mutex_);
  pid_namespace_ = 0;
  const auto known = std::find_if(seen_.begin(), seen_.end(), [&](const Ids& ids) {
    return Same(ids.effective, now.effective) && Same(ids.real, now.real);
  });
  current_ = known != seen_.end() ? &*known : &seen_.emplace_front(std::move(now));
}

void Identity::ActFor(Credentials caller, int32_t pid) {
  caller.grafted = grafted_;
  acting_ = {caller, caller, pid};
  current_.store(&acting_, std::memory_order_release);
}

void Identity::Graft() {
  grafted_ = true;
  Refresh();
}

void Identity::FixGroups(std::span<const gid_t> groups) {
  fixed_groups_.assign(groups.begin(), groups.end());
  if (!groups.empty()) Refresh();
}

void Identity::Impersonate(const Ids* ids, Route route) {
  thread_ids = ids;
  thread_route = route;
}

const Identity::Ids& Identity::ImpersonatedIds() const {
  return thread_ids != nullptr ? *thread_ids : nobody_;
}

uint32_t Identity::umask(uint32_t own) const {
  return current_.load(std::memory_order_relaxed) == &nobody_ ? thread_route.umask & 0777 : own;
}

bool Identity::impersonates_reader() const {
  return current_.load(std::memory_order_relaxed) == &nobody_ && thread_route.read_only;
}

uint32_t Identity::pid_namespace() {
  if (pid_namespace_ == 0) pid_namespace_ = OwnPidNamespace();
  return pid_namespace_;
}

}  // namespace mssdfs
