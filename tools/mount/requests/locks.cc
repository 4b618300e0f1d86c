#include "tools/mount/requests/locks.h"

#include <csignal>

namespace mssdfs::fuse {

Status Locks::Try(const Pending& lock) {
  // A service counts the lock against the user that it is taken for.
  callers_.ActForServer(fuse_req_ctx(lock.request)->pid);
  if (lock.flock_type != 0)
    return volume_.Call(request::LockWhole{lock.fd, lock.flock_type, lock.on_conflict});
  TRY(volume_.Call(request::LockRange{lock.fd, &lock.range, lock.owner, lock.on_conflict}));
  if (lock.range.l_type == F_UNLCK) return {};
  owners_.try_emplace({lock.id, lock.owner.name}, Owner{lock.fd, lock.quiet ? lock.owner.pid : 0});
  any_owner_ = true;
  return {};
}

void Locks::Take(const Pending& lock) {
  const std::lock_guard guard(mutex_);
  const Status taken = Try(lock);
  if (taken.code() != EAGAIN || lock.on_conflict == OnConflict::kFail) {
    fuse_reply_err(lock.request, taken.code());
    return;
  }
  waiting_.push_back(lock);
  any_waiting_ = due_ = true;
  const auto interrupt = [](fuse_req_t /*request*/, void* locks) {
    static_cast<Locks*>(locks)->due_ = true;
  };
  fuse_req_interrupt_func(lock.request, interrupt, this);
}

void Locks::LockRange(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                      const struct flock& range, OnConflict on_conflict) {
  Take({request, FdOf(&file), on_conflict, 0, id, OwnerOf(file, range.l_pid), range,
        IsQuiet(OpenNode::Of(&file).flags)});
}

void Locks::LockWhole(fuse_req_t request, const fuse_file_info& file, int operation) {
  Take({request, FdOf(&file), (operation & LOCK_NB) != 0 ? OnConflict::kFail : OnConflict::kWait,
        operation & ~LOCK_NB});
}

void Locks::Unlock(int fd, uint64_t owner) {
  const struct flock all = {F_UNLCK, SEEK_SET, 0, 0, 0};
  Ignore(volume_.Call(
      request::LockRange{fd, &all, {RangeOwner::Kind::kNamed, 0, owner}, OnConflict::kFail}));
}

void Locks::DropOfOwner(fuse_ino_t id, const fuse_file_info& file) {
  if (!any_owner_) return;
  const std::lock_guard guard(mutex_);
  if (owners_.erase({id, file.lock_owner}) != 0) Unlock(FdOf(&file), file.lock_owner);
}

void Locks::DropOfOpenFile(fuse_ino_t id, int fd) {
  if (!any_owner_) return;
  const std::lock_guard guard(mutex_);
  auto owner = owners_.lower_bound({id, 0});
  while (owner != owners_.end() && owner->first.first == id) {
    if (owner->second.fd == fd) Unlock(fd, owner->first.second);
    owner = owner->second.fd == fd ? owners_.erase(owner) : std::next(owner);
  }
  any_owner_ = !owners_.empty();
}

void Locks::NoteEvent() {
  watcher_.ClearEvent();
  due_ = true;
}

void Locks::Retry() {
  if (!any_waiting_) return;
  const std::lock_guard guard(mutex_);
  const uint32_t releases = *volume_.CountLockReleases();
  if (!due_.exchange(false) && releases == releases_seen_) return;
  releases_seen_ = releases;
  waiting_.remove_if([this](const Pending& lock) {
    const bool interrupted = fuse_req_interrupted(lock.request) != 0;
    if (interrupted && lock.flock_type == 0) Ignore(volume_.Call(request::StopWaiting{lock.owner}));
    const int error = interrupted ? EINTR : Try(lock).code();
    if (error != EAGAIN) fuse_reply_err(lock.request, error);
    return error != EAGAIN;
  });
  any_waiting_ = !waiting_.empty();
  if (any_waiting_) watcher_.Watch(releases);
}

bool Locks::DropOfEndedProcesses() {
  const std::lock_guard guard(mutex_);
  bool more = false;
  std::erase_if(owners_, [&](const auto& entry) {
    const auto& [fd, process] = entry.second;
    const bool ended = process > 0 && kill(process, 0) != 0 && errno == ESRCH;
    if (ended) Unlock(fd, entry.first.second);
    more |= process > 0 && !ended;
    return ended;
  });
  return more;
}

void Locks::FailWaiting(int error) {
  const std::lock_guard guard(mutex_);
  for (const Pending& lock : waiting_) fuse_reply_err(lock.request, error);
  waiting_.clear();
}

}  // namespace mssdfs::fuse
