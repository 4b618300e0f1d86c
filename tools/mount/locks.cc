#include "tools/mount/locks.h"

#include <algorithm>

namespace mssdfs::fuse {

int Locks::FindConflict(const OwnerKey& owner, int fd, struct flock& range) const {
  // An owner with no locks asks through `fd`, which never holds any.
  if (const auto found = owners_.find(owner); found != owners_.end()) {
    fd = found->second.holder.get();
  }
  range.l_pid = 0;
  return ulibfs_fcntl(volume_, fd, F_OFD_GETLK, &range) == 0 ? 0 : errno;
}

void Locks::Test(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                 struct flock range) {
  const int error = FindConflict({id, file.lock_owner}, static_cast<int>(file.fh), range);
  if (error != 0) {
    fuse_reply_err(request, error);
  } else {
    fuse_reply_lock(request, &range);
  }
}

int Locks::Try(const Wish& wish) {
  if (wish.operation != 0) {
    // Even a conversion that fails gives up the old lock.
    changed_ = true;
    return ulibfs_flock(volume_, wish.fd, wish.operation | LOCK_NB) == 0 ? 0 : errno;
  }
  struct flock range = wish.range;
  const ulibfs_caller caller = {geteuid(), getegid(), std::exchange(range.l_pid, 0), 1};
  if (ulibfs_act_for(volume_, &caller) != 0) return errno;
  auto owner = owners_.find(wish.owner);
  if (owner == owners_.end()) {
    if (range.l_type == F_UNLCK) return 0;
    int reopened = ulibfs_reopen(volume_, wish.fd, O_RDWR);
    // A service gives an ordinary user's mount no more of another's file than that user has.
    if (reopened < 0 && errno == EACCES) {
      reopened = ulibfs_reopen(volume_, wish.fd, range.l_type == F_RDLCK ? O_RDONLY : O_WRONLY);
    }
    VolumeFd holder(volume_, reopened);
    if (holder.error() != 0) return ENOLCK;
    owner = owners_.emplace(wish.owner, Owner{std::move(holder), wish.fd}).first;
  }
  if (ulibfs_fcntl(volume_, owner->second.holder.get(), F_OFD_SETLK, &range) != 0) return errno;
  changed_ = true;
  return 0;
}

// Follows who waits for whom, among the processes that use this mount.
bool Locks::WouldDeadlock(const Wish& wish) const {
  const Wish* waiter = &wish;
  for (size_t steps = 0; steps <= waiting_.size(); steps++) {
    struct flock held = waiter->range;
    if (FindConflict(waiter->owner, waiter->fd, held) != 0 || held.l_type == F_UNLCK) return false;
    // Every process in another PID namespace is 0, so the trail ends there.
    if (held.l_pid <= 0) return false;
    // A process is in its own way only with locks of open files, which another thread may release.
    if (held.l_pid == wish.range.l_pid) return waiter != &wish;
    const auto next = std::find_if(waiting_.begin(), waiting_.end(), [&](const Wish& other) {
      return other.operation == 0 && other.range.l_pid == held.l_pid;
    });
    if (next == waiting_.end()) return false;
    waiter = &*next;
  }
  return false;
}

void Locks::Take(const Wish& wish, bool wait) {
  const int error = Try(wish);
  if (error != EAGAIN || !wait) {
    fuse_reply_err(wish.request, error);
  } else if (wish.operation == 0 && WouldDeadlock(wish)) {
    fuse_reply_err(wish.request, EDEADLK);
  } else {
    waiting_.push_back(wish);
  }
}

void Locks::LockRange(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                      const struct flock& range, bool wait) {
  Take({request, static_cast<int>(file.fh), 0, {id, file.lock_owner}, range}, wait);
}

void Locks::LockWhole(fuse_req_t request, const fuse_file_info& file, int operation) {
  Take({request, static_cast<int>(file.fh), operation}, (operation & LOCK_NB) == 0);
}

void Locks::DropOfOwner(fuse_ino_t id, uint64_t owner) {
  changed_ |= owners_.erase({id, owner}) != 0;
}

void Locks::DropOfOpenFile(fuse_ino_t id, int fd) {
  changed_ = true;
  auto owner = owners_.lower_bound({id, 0});
  while (owner != owners_.end() && owner->first.first == id) {
    owner = owner->second.asked_through == fd ? owners_.erase(owner) : std::next(owner);
  }
}

void Locks::Retry() {
  if (waiting_.empty()) return;
  const auto now = std::chrono::steady_clock::now();
  if (!changed_ && now < next_retry_) return;
  waiting_.remove_if([this](const Wish& wish) {
    const int error = fuse_req_interrupted(wish.request) != 0 ? EINTR : Try(wish);
    if (error != EAGAIN) fuse_reply_err(wish.request, error);
    return error != EAGAIN;
  });
  changed_ = false;
  next_retry_ = now + kRetryInterval;
}

void Locks::FailWaiting(int error) {
  for (const Wish& wish : waiting_) fuse_reply_err(wish.request, error);
  waiting_.clear();
}

}  // namespace mssdfs::fuse
