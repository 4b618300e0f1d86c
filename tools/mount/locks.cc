#include "tools/mount/locks.h"

namespace mssdfs::fuse {

Status Locks::Try(const Pending& lock) {
  // A service counts the lock against the user that it is taken for.
  TRY(ActForServer(volume_));
  if (lock.flock_type != 0)
    return volume_.Call(request::LockWhole{lock.fd, lock.flock_type, lock.on_conflict});
  TRY(volume_.Call(request::LockRange{lock.fd, &lock.range, lock.owner, lock.on_conflict}));
  if (lock.range.l_type != F_UNLCK) owners_.try_emplace({lock.id, lock.owner.name}, lock.fd);
  return {};
}

void Locks::Take(const Pending& lock) {
  const Status taken = Try(lock);
  if (taken.code() != EAGAIN || lock.on_conflict == OnConflict::kFail) {
    fuse_reply_err(lock.request, taken.code());
    return;
  }
  waiting_.push_back(lock);
  due_ = true;
  const auto interrupt = [](fuse_req_t /*request*/, void* locks) {
    static_cast<Locks*>(locks)->due_ = true;
  };
  fuse_req_interrupt_func(lock.request, interrupt, this);
}

void Locks::LockRange(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                      const struct flock& range, OnConflict on_conflict) {
  Take({request, FdOf(&file), on_conflict, 0, id, OwnerOf(file, range.l_pid), range});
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
  if (owners_.erase({id, file.lock_owner}) != 0) Unlock(FdOf(&file), file.lock_owner);
}

void Locks::DropOfOpenFile(fuse_ino_t id, int fd) {
  auto owner = owners_.lower_bound({id, 0});
  while (owner != owners_.end() && owner->first.first == id) {
    if (owner->second == fd) Unlock(fd, owner->first.second);
    owner = owner->second == fd ? owners_.erase(owner) : std::next(owner);
  }
}

void Locks::NoteEvent() {
  watcher_.ClearEvent();
  due_ = true;
}

void Locks::Retry() {
  if (waiting_.empty()) return;
  const uint32_t releases = *volume_.CountLockReleases();
  if (!std::exchange(due_, false) && releases == releases_seen_) return;
  releases_seen_ = releases;
  waiting_.remove_if([this](const Pending& lock) {
    const bool interrupted = fuse_req_interrupted(lock.request) != 0;
    if (interrupted && lock.flock_type == 0) Ignore(volume_.Call(request::StopWaiting{lock.owner}));
    const int error = interrupted ? EINTR : Try(lock).code();
    if (error != EAGAIN) fuse_reply_err(lock.request, error);
    return error != EAGAIN;
  });
  if (!waiting_.empty()) watcher_.Watch(releases);
}

void Locks::FailWaiting(int error) {
  for (const Pending& lock : waiting_) fuse_reply_err(lock.request, error);
  waiting_.clear();
}

}  // namespace mssdfs::fuse
