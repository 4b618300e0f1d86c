#ifndef ULIBFS_ENGINE_IDENTITY_H_
#define ULIBFS_ENGINE_IDENTITY_H_

#include <atomic>
#include <forward_list>
#include <mutex>
#include <span>

#include "ulibfs/names/credentials.h"

namespace mssdfs {

// For whom requests are made, kept so that none has to ask the kernel.
class Identity {
 public:
  struct Ids {
    Credentials effective;
    Credentials real;
    int32_t acting_for = -1;  // the process that is shown as the holder of open files' locks
    // A service's client has these. A session is not 0.
    int32_t pid = 0;
    uint32_t session = 0;
  };

  // What belongs to the mount through which a caller comes.
  struct Route {
    uint32_t umask = 0;
    bool read_only = false;
  };

  // Reads this process's ids again.
  void Refresh();
  // Until the next Refresh. No other request may be running during these.
  void ActFor(Credentials caller, int32_t pid);
  // See request::Graft.
  void Graft();
  // See request::UseMount.
  void FixGroups(std::span<const gid_t> groups);
  // From here on each thread's requests are those of whoever it impersonates, or of nobody.
  void ServeOthers() { current_ = &nobody_; }
  // `ids` may be null, and must last until this thread's next call.
  static void Impersonate(const Ids* ids, Route route);

  const Ids& ids() const {
    const Ids* const current = current_.load(std::memory_order_acquire);
    return current == &nobody_ ? ImpersonatedIds() : *current;
  }
  const Credentials& effective() const { return ids().effective; }
  // False in a service, so that it need not look at the thread.
  bool surely_root() const { return current_.load(std::memory_order_acquire)->effective.root(); }
  // `own` is the mount's.
  uint32_t umask(uint32_t own) const;
  bool impersonates_reader() const;
  // See OwnPidNamespace.
  uint32_t pid_namespace();

  void LockForFork() { mutex_.lock(); }
  void UnlockAfterFork() { mutex_.unlock(); }

 private:
  const Ids& ImpersonatedIds() const;

  std::mutex mutex_;             // guards the list; nothing is taken under it
  std::forward_list<Ids> seen_;  // a running request may still use an older one
  Ids acting_;
  const Ids nobody_{{UINT32_MAX, UINT32_MAX, {}}, {UINT32_MAX, UINT32_MAX, {}}};
  std::atomic<const Ids*> current_{nullptr};
  bool grafted_ = false;
  std::vector<gid_t> fixed_groups_;
  std::atomic<uint32_t> pid_namespace_{0};  // 0 until it is needed
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_IDENTITY_H_
