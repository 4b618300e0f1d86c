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
  const uint32_t releases = locks_.releases();
  announced_ = releases;
  std::erase_if(waits_, [releases](const auto& wait) {
    if (wait.second == releases) return false;
    wait.first->ring().lock_releases++;
    WakeAll(wait.first->ring().lock_releases);
    return true;
  });
  any_ = !waits_.empty();
}

}  // namespace mssdfs::service
