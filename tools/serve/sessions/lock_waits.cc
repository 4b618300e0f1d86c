#include "tools/serve/sessions/lock_waits.h"

#include <algorithm>

#include "ulibfs/remote/socket.h"

namespace mssdfs::service {

void LockWaits::Add(Session& session) {
  const std::lock_guard lock(mutex_);
  if (session.ended) return;
  any_ = true;
  waits_.try_emplace(&session, Wait{locks_.releases()});
}

void LockWaits::Remove(Session& session) {
  const std::lock_guard lock(mutex_);
  waits_.erase(&session);
}

Status LockWaits::NoteBlocker(Session& session, int32_t holder) {
  const std::lock_guard lock(mutex_);
  const auto own = waits_.find(&session);
  if (own == waits_.end()) return {};
  own->second.blocker = 0;
  int32_t next = holder;
  for (size_t steps = 0; next > 0 && steps < waits_.size(); steps++) {
    const auto waiter = std::ranges::find_if(waits_, [&](const auto& wait) {
      return wait.first->peer.pid == next && wait.second.releases == locks_.releases();
    });
    next = waiter != waits_.end() ? waiter->second.blocker : 0;
    if (next > 0 && next == session.peer.pid) return Error{EDEADLK};
  }
  own->second.blocker = holder;
  return {};
}

void LockWaits::WakeOutdated() {
  const std::lock_guard lock(mutex_);
  std::erase_if(waits_, [this](const auto& wait) {
    if (wait.second.releases == locks_.releases()) return false;
    wait.first->ring().lock_releases++;
    remote::WakeAll(wait.first->ring().lock_releases);
    return true;
  });
  any_ = !waits_.empty();
}

}  // namespace mssdfs::service
