#include "tools/mount/requests/release_watcher.h"

#include <sys/eventfd.h>

#include "tools/common/failure.h"

namespace mssdfs::fuse {

ReleaseWatcher::ReleaseWatcher(Volume& volume)
    : volume_(volume), event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!event_.valid()) throw Failure("cannot make an eventfd: " + ErrnoText());
}

ReleaseWatcher::~ReleaseWatcher() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void ReleaseWatcher::Watch(uint32_t seen) {
  const std::lock_guard lock(mutex_);
  seen_ = seen;
  if (!thread_.joinable()) thread_ = std::thread([this] { Work(); });
  wake_.notify_one();
}

void ReleaseWatcher::ClearEvent() const {
  eventfd_t count = 0;
  eventfd_read(event(), &count);
}

void ReleaseWatcher::Work() {
  std::unique_lock lock(mutex_);
  while (true) {
    wake_.wait(lock, [this] { return stopping_ || seen_; });
    if (stopping_) return;
    const uint32_t seen = *seen_;
    lock.unlock();
    const Result<bool> ask_again = volume_.AwaitLockRelease(seen);
    lock.lock();
    // After a failure the server's next attempt finds the cause.
    if (ask_again.ok() && !*ask_again) continue;
    if (seen_ == seen) seen_.reset();
    eventfd_write(event(), 1);
  }
}

}  // namespace mssdfs::fuse
