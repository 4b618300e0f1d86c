#include "tools/mount/workers.h"

#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>

#include <array>
#include <cstdlib>

#include "tools/common/failure.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::fuse {
namespace {

// A caller's next request often comes sooner than a sleeping thread could wake.
constexpr int64_t kPollNanoseconds = 50'000;
// How long a slow request may hold up the others.
constexpr std::chrono::milliseconds kWatchInterval{1};
constexpr int kIdleWatches = 20;
// More come only when none is left to read. A request may wait for a page whose own is still
// unread.
constexpr size_t kUsualThreads = 64;
constexpr int64_t kLongestCatchUp = 150'000'000;

void WaitUntil(int64_t deadline, FunctionRef<bool()> done) {
  while (!done() && SteadyNow() < deadline)
    std::this_thread::sleep_for(std::chrono::microseconds(10));
}

}  // namespace

Workers::Workers() : ended_(eventfd(0, EFD_CLOEXEC)) {
  if (!ended_.valid()) throw Failure("cannot make an eventfd: " + ErrnoText());
}

void Workers::Start(fuse_session* session, size_t most, Serve serve) {
  session_ = session;
  most_ = most;
  serve_ = std::move(serve);
  const std::lock_guard lock(mutex_);
  threads_.emplace_back([this] { Work(); });
  if (most > 1) watcher_ = std::thread([this] { Watch(); });
}

void Workers::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  eventfd_write(ended(), 1);
  wake_follower_.notify_all();
  wake_watcher_.notify_all();
  if (watcher_.joinable()) watcher_.join();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void Workers::AwaitCloses() const {
  if (closes_ != 0) WaitUntil(SteadyNow() + kLongestCatchUp, [this] { return closes_ == 0; });
}

void Workers::CatchUp() const {
  // The queue is in order, so on a busy mount it is enough that many have been read.
  constexpr uint64_t kLongestQueue = 256;
  const int64_t deadline = SteadyNow() + kLongestCatchUp;
  const uint64_t first = requests_;
  pollfd device{fuse_session_fd(session_), POLLIN, 0};
  WaitUntil(deadline, [&] {
    return poll(&device, 1, 0) != 1 || device.revents != POLLIN ||
           requests_ > first + kLongestQueue;
  });
  const uint64_t reading = reads_;
  WaitUntil(deadline, [&] { return reading % 2 == 0 || reads_ != reading; });
  AwaitCloses();
}

bool Workers::Lead() {
  while (!stopping_ && led_.exchange(true)) {
    std::unique_lock lock(mutex_);
    followers_++;
    if (!stopping_) wake_follower_.wait(lock);
    followers_--;
  }
  return !stopping_;
}

void Workers::Recruit(size_t most) {
  const std::lock_guard lock(mutex_);
  if (followers_ != 0 || threads_.size() >= std::min(most, most_) || stopping_)
    return wake_follower_.notify_one();
  try {
    threads_.emplace_back([this] { Work(); });
  } catch (const std::system_error&) {
    // The watcher tries again.
    return;
  }
}

bool Workers::Receive(fuse_buf& request, bool& others_wait) {
  int64_t sleep_at = 0;
  while (!stopping_) {
    reads_++;
    const int bytes = fuse_session_receive_buf(session_, &request);
    if (bytes > 0) {
      const auto& header = *static_cast<const fuse_in_header*>(request.mem);
      if (header.opcode == FUSE_RELEASE) closes_++;
      // The kernel's own requests have no caller.
      others_wait =
          header.pid != 0 && std::exchange(last_caller_, header.pid) != header.pid && sleep_at == 0;
      requests_++;
    }
    reads_++;
    if (bytes > 0) return true;
    if (bytes != -EAGAIN && bytes != -EINTR) {
      failure_ = -bytes;
      eventfd_write(ended(), 1);
      return false;
    }
    if (sleep_at == 0) sleep_at = SteadyNow() + kPollNanoseconds;
    if (SteadyNow() < sleep_at) {
      sched_yield();
      continue;
    }
    std::array<pollfd, 2> sources = {
        {{fuse_session_fd(session_), POLLIN, 0}, {ended(), POLLIN, 0}}};
    poll(sources.data(), sources.size(), -1);
  }
  return false;
}

void Workers::Work() {
  fuse_buf request{};
  for (bool others_wait = false; Lead() && Receive(request, others_wait);) {
    led_ = false;
    if (others_wait && most_ > 1) Recruit(kUsualThreads);
    if (watcher_asleep_ && watcher_asleep_.exchange(false)) {
      const std::lock_guard lock(mutex_);
      wake_watcher_.notify_one();
    }
    const bool closes = static_cast<const fuse_in_header*>(request.mem)->opcode == FUSE_RELEASE;
    serve_(request);
    if (closes) closes_--;
  }
  std::free(request.mem);
}

void Workers::Watch() {
  for (int idle = 0; !stopping_;) {
    const uint64_t before = requests_;
    {
      std::unique_lock lock(mutex_);
      wake_watcher_.wait_for(lock, kWatchInterval, [this] { return stopping_.load(); });
    }
    if (requests_ != before) {
      idle = 0;
    } else if (!led_) {
      Recruit(most_);
    } else if (++idle >= kIdleWatches) {
      std::unique_lock lock(mutex_);
      watcher_asleep_ = true;
      wake_watcher_.wait(lock,
                         [&] { return stopping_ || !watcher_asleep_ || requests_ != before; });
    }
  }
}

}  // namespace mssdfs::fuse
