#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_LOCK_WAITS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_LOCK_WAITS_H_

#include <map>
#include <mutex>

#include "tools/serve/sessions/session.h"

namespace mssdfs::service {

// The clients that sleep until a file lock is released. No command waits inside the service.
class alignas(kLineBytes) LockWaits {
 public:
  explicit LockWaits(const FileLocks& locks) : locks_(locks) {}

  // Comes before the last attempt, so that no release is missed.
  void Add(Session& session);
  void Remove(Session& session);
  // After whatever may have released a lock.
  void Announce() {
    if (any_.load() && announced_.load() != locks_.releases()) WakeOutdated();
  }

 private:
  void WakeOutdated();

  const FileLocks& locks_;
  std::atomic<bool> any_{false};
  std::atomic<uint32_t> announced_{0};  // no wait began before this count of releases
  std::mutex mutex_;                    // guards the map
  std::map<Session*, uint32_t> waits_;  // the count of releases when each began
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_LOCK_WAITS_H_
