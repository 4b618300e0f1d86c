#include "tools/mount/kernel_cache.h"

#include <vector>

#include "ulibfs/base/clock.h"

namespace mssdfs::fuse {
namespace {

// A write stamps its file with a clock that moves once a tick, and may do so before its bytes land.
constexpr int64_t kRecentNanoseconds = 50'000'000;

}  // namespace

void KernelCache::Start(fuse_session* session) {
  worker_ = std::thread([this, session] { Work(session); });
}

void KernelCache::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  if (worker_.joinable()) worker_.join();
}

void KernelCache::Closed(fuse_ino_t id) {
  if (--opens_[id] != 0) return;
  // The next open drops the pages.
  opens_.erase(id);
  filled_.erase(id);
}

void KernelCache::Filling(fuse_ino_t id, int fd) {
  if (filled_.contains(id)) return;
  const int64_t long_ago = FileTimeNow() - kRecentNanoseconds;
  struct stat status = {};
  const bool known = volume_.Call(request::StatFile{fd, &status}).ok();
  const int64_t changed = ToNanoseconds(status.st_ctim);
  filled_[id] = {changed, status.st_size, !known || changed > long_ago};
}

bool KernelCache::Changed(fuse_ino_t id, const struct stat& now) const {
  const auto found = filled_.find(id);
  if (found == filled_.end()) return false;
  const Version& then = found->second;
  return then.recent || then.changed != ToNanoseconds(now.st_ctim) || then.size != now.st_size;
}

void KernelCache::DropWritten(fuse_ino_t id, off_t offset, off_t bytes, Reply reply) {
  Submit({filled_.contains(id) ? id : 0, offset, bytes, std::move(reply)});
}

void KernelCache::MarkIfChanged(fuse_ino_t id, struct stat& now) {
  // Dropping them from here would make the kernel ignore the reply, and keep its old size.
  if (busy() || Changed(id, now)) now.st_mtim = ToTimespec(++marks_);
}

void KernelCache::DropAllChanged() {
  if (!ActForServer(volume_).ok()) return;
  std::vector<fuse_ino_t> ids;
  ids.reserve(filled_.size());
  for (const auto& [id, version] : filled_) ids.push_back(id);
  for (const fuse_ino_t id : ids) {
    struct stat now = {};
    if (!volume_.Call(request::Stat{NodeOf(id), &now}).ok()) continue;
    if (!Changed(id, now)) continue;
    filled_.erase(id);
    Submit({id, 0, 0, [] {}});
  }
}

void KernelCache::Submit(Job job) {
  // An unfinished job may be dropping this very file's pages.
  if (job.id == 0 && !busy()) return job.reply();
  unfinished_++;
  {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
  }
  wake_.notify_one();
}

void KernelCache::Work(fuse_session* session) {
  std::unique_lock lock(mutex_);
  while (true) {
    wake_.wait(lock, [this] { return stopping_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
    const Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    // This fails only if the kernel no longer has the file.
    if (job.id != 0) fuse_lowlevel_notify_inval_inode(session, job.id, job.offset, job.bytes);
    unfinished_--;
    job.reply();
    lock.lock();
  }
}

}  // namespace mssdfs::fuse
