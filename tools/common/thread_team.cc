#include "tools/common/thread_team.h"

#include <fmt/core.h>

#include "tools/common/failure.h"

namespace mssdfs {

ThreadTeam::ThreadTeam(int size) {
  try {
    for (int member = 1; member < size; ++member) {
      threads_.emplace_back(&ThreadTeam::Serve, this, member);
    }
  } catch (const std::system_error& error) {
    Dismiss();
    throw Failure(fmt::format("cannot start {} threads: {}; use fewer", size, error.what()));
  }
}

ThreadTeam::~ThreadTeam() { Dismiss(); }

void ThreadTeam::Run(const std::function<void(int)>& work) {
  std::unique_lock lock(mutex_);
  work_ = &work;
  unfinished_ = threads_.size();
  ++round_;
  lock.unlock();
  started_.notify_all();
  work(0);
  lock.lock();
  finished_.wait(lock, [this] { return unfinished_ == 0; });
}

void ThreadTeam::Serve(int member) {
  std::unique_lock lock(mutex_);
  for (uint64_t served = 0;; ++served) {
    started_.wait(lock, [&] { return round_ != served; });
    const std::function<void(int)>* work = work_;
    if (work == nullptr) return;
    lock.unlock();
    (*work)(member);
    lock.lock();
    if (--unfinished_ == 0) finished_.notify_one();
  }
}

void ThreadTeam::Dismiss() {
  {
    const std::lock_guard lock(mutex_);
    work_ = nullptr;
    ++round_;
  }
  started_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

}  // namespace mssdfs
