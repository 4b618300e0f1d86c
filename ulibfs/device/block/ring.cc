#include "ulibfs/device/block/ring.h"

#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <string_view>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/pins.h"

namespace mssdfs {
namespace {

class ThreadRing {
 public:
  static ThreadRing& Mine() {
    thread_local ThreadRing ring;
    return ring;
  }

  ~ThreadRing() {
    Close();
    refusal_ = ECANCELED;  // destructors that run later may still do I/O
  }

  io_uring* Get() { return Refusal() == 0 ? &ring_ : nullptr; }
  int Refusal() {
    if (refusal_ == kUntried) refusal_ = Open();
    return refusal_;
  }
  void Close() {
    const NoCancellation no_cancellation;
    if (refusal_ == 0) io_uring_queue_exit(&ring_);
    refusal_ = kUntried;
  }

 private:
  static constexpr int kUntried = -1;

  int Open() {
    const NoCancellation no_cancellation;
    const char* setting = std::getenv(Ring::kSwitch);
    if (setting != nullptr && std::string_view(setting) == "off") return ECANCELED;
    // A ring's memory is shared with the parent, so the thread that forked starts afresh.
    static const int unregistered = pthread_atfork(nullptr, nullptr, [] { Mine().Close(); });
    if (unregistered != 0) return unregistered;
    if (const int made = io_uring_queue_init(Ring::kDepth, &ring_, 0); made < 0) return -made;
    MoveAside();
    ExemptRing(ring_.ring_fd);
    // A filter may let a ring be made, and not be used.
    const int entered = io_uring_get_events(&ring_);
    if (entered >= 0) return 0;
    io_uring_queue_exit(&ring_);
    return -entered;
  }

  // The lowest free number may be a standard stream's. The preload moves it further, since it sees
  // this call and not liburing's.
  void MoveAside() {
    const int moved = fcntl(ring_.ring_fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (moved < 0) return;
    close(ring_.ring_fd);
    ring_.ring_fd = ring_.enter_ring_fd = moved;
  }

  io_uring ring_{};
  int refusal_ = kUntried;
};

}  // namespace

io_uring* Ring::OfThisThread() { return ThreadRing::Mine().Get(); }
int Ring::Refusal() { return ThreadRing::Mine().Refusal(); }
void Ring::Discard() { ThreadRing::Mine().Close(); }

}  // namespace mssdfs
