#ifndef ULIBFS_POSIX_IDENTITY_H_
#define ULIBFS_POSIX_IDENTITY_H_

#include <atomic>
#include <cstdint>
#include <forward_list>

#include "ulibfs/names/credentials.h"

namespace mssdfs {

// Who this process is, kept so that no call has to ask the kernel.
class Identity {
 public:
  struct Ids {
    Credentials effective;
    Credentials real;
    int32_t served_pid = -1;  // the process that this one acts for
  };

  // A process for which the service of protected mode makes calls.
  struct Guest {
    Ids ids;
    int32_t pid;
    uint32_t lock_owner;  // no ClientId has this number
  };

  static Ids ReadIds();

  // Reads the ids and the umask again. The caller keeps two of these from running at once.
  void Refresh();

  // Until the next Refresh. No other call may be running.
  void ActFor(const Credentials& caller, int32_t pid) {
    served_ = {caller, caller, pid};
    current_.store(&served_, std::memory_order_release);
  }

  // From here on each thread's calls are those of the guest that it last named, or of nobody.
  void HostGuests() { current_ = &nobody_; }
  static void Host(const Guest* guest, uint32_t umask);
  const Guest* guest() const;
  // False for every guest, so it need not look for one.
  bool surely_root() const { return current_.load(std::memory_order_acquire)->effective.root(); }

  int32_t served_pid() const { return ids().served_pid; }
  // Tells this process's PID namespace from others, in which its ids mean other processes.
  uint32_t pid_namespace();
  const Credentials& effective() const { return ids().effective; }
  const Credentials& real() const { return ids().real; }
  uint32_t umask() const;
  // From then on Refresh leaves the mask alone.
  uint32_t SetUmask(uint32_t mask) {
    own_umask_ = true;
    return umask_.exchange(mask & 0777);
  }

 private:
  bool hosting() const { return current_.load(std::memory_order_relaxed) == &nobody_; }
  const Ids& GuestIds() const;
  const Ids& ids() const {
    return hosting() ? GuestIds() : *current_.load(std::memory_order_acquire);
  }

  std::forward_list<Ids> seen_;  // a running call may still use an older one
  Ids served_;
  const Ids nobody_{{UINT32_MAX, UINT32_MAX, {}}, {UINT32_MAX, UINT32_MAX, {}}};
  std::atomic<const Ids*> current_{nullptr};
  std::atomic<uint32_t> umask_{022};
  std::atomic<bool> own_umask_{false};
  std::atomic<uint32_t> pid_namespace_{0};  // 0 until it is needed
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_IDENTITY_H_
