#include "tools/serve/sessions/lock_waits.h"

#include "ulibfs/volume/futex.h"

namespace mssdfs::service {

void LockWaits::Add(Session& session) {
  const std::lock_guard lock(mutex_);
  if (session.ended) return;
  any_ = true;
  waits_.try_emplace(&session, locks_.releases());
}

void LockWaits::Remove(Session& session) {
  const std::lock_guard lock(mutex_);
  waits_.erase(&session);
}

void LockWaits::WakeOutdated() {
  const std::lock_guard lock(mutex_);
  std::erase_if(waits_, [this](const auto& wait) {
    if (wait.second == locks_.releases()) return false;
    wait.first->ring().lock_releases++;
    WakeAll(wait.first->ring().lock_releases);
    return true;
  });
  any_ = !waits_.empty();
}

}  // namespace mssdfs::service
