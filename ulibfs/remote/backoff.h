#ifndef ULIBFS_REMOTE_BACKOFF_H_
#define ULIBFS_REMOTE_BACKOFF_H_

#include <cstdint>

namespace mssdfs::remote {

// How one side of a ring waits for the other. It spins while that pays, then yields its core to
// whoever else can run, and at last tells its caller to sleep. One thread uses it at a time.
class Backoff {
 public:
  // No wait goes on for longer than `nanoseconds` without sleeping.
  explicit Backoff(int64_t nanoseconds) : patience_(nanoseconds) {}

  // Begins a wait. `same_core` says that the other side last ran on this thread's core.
  void Restart(bool same_core) {
    same_core_ = same_core;
    last_wait_ = now_ - began_;
    began_ = now_ = 0;
    pauses_left_ = switches_ = 0;
  }
  // Comes between two polls. Returns false once it is time to sleep.
  bool Pause() {
    if (pauses_left_ == 0) return Reconsider();
    pauses_left_--;
    __builtin_ia32_pause();
    return true;
  }
  // The steady clock, as it was a moment ago. It is 0 before the wait's first pause.
  int64_t now() const { return now_; }

 private:
  bool Reconsider();

  const int64_t patience_;
  int64_t began_ = 0;
  int64_t now_ = 0;
  int64_t last_wait_ = 0;
  int64_t yields_from_ = 0;
  uint16_t pauses_left_ = 0;
  uint16_t switches_ = 0;
  bool same_core_ = false;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_BACKOFF_H_
