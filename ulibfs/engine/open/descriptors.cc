#include "ulibfs/engine/open/descriptors.h"

namespace mssdfs {

static_assert(FD_CLOEXEC == 1);

Result<int> Descriptors::LowestFree(int from) const {
  const int fd = used_.LowestAbsent(std::max(from, kFirst));
  return fd < kLimit ? Result<int>(fd) : Error{EMFILE};
}

void Descriptors::Set(int fd, OpenFileId id, int flags) {
  Slot(fd).store(Raw(id) << 1 | (flags & FD_CLOEXEC), std::memory_order_release);
  used_.Assign(fd, id != OpenFileId::kNone);
  end_ = std::max(end_, fd + 1);
}

Result<int> Descriptors::GetFlags(int fd) const {
  TRY(FindAny(fd));
  return static_cast<int>(Slot(fd).load(std::memory_order_relaxed) & FD_CLOEXEC);
}

Status Descriptors::SetFlags(int fd, int flags) {
  const std::lock_guard lock(mutex_);
  Set(fd, TRY(FindAny(fd)).id, flags);
  return {};
}

Result<int> Descriptors::Inherit(ClientId holder, OpenFileId id) {
  const auto share = [&]() -> Result<OpenFileId> {
    if (TRY(open_files_.Share(holder, clients_.self(), id))) duplicates_[id]++;
    return id;
  };
  return TRY(Add(0, share)).fd;
}

Result<int> Descriptors::Duplicate(int fd, int lowest, int flags) {
  const std::lock_guard lock(mutex_);
  const OpenFileId id = TRY(FindAny(fd)).id;
  if (lowest < 0 || lowest >= kLimit) return Error{EINVAL};
  const int duplicate = TRY(LowestFree(lowest));
  duplicates_[id]++;
  Set(duplicate, id, flags);
  return duplicate;
}

Result<bool> Descriptors::DuplicateOntoFree(int fd, int new_fd) {
  const std::lock_guard lock(mutex_);
  const OpenFileId id = TRY(FindAny(fd)).id;
  if (new_fd < 0 || new_fd >= kLimit) return Error{EBADF};
  if (IdOf(new_fd) != OpenFileId::kNone) return false;
  duplicates_[id]++;
  Set(new_fd, id, 0);
  return true;
}

Result<Descriptors::Closed> Descriptors::Close(const Handle& handle, int replacement) {
  const std::lock_guard lock(mutex_);
  TRY(CheckStillOpen(handle));
  if (handle.fd >= 0) {
    const OpenFileId successor = IdOf(replacement);
    if (replacement >= 0 && successor == OpenFileId::kNone) return Error{EBADF};
    if (replacement >= 0) duplicates_[successor]++;
    // One store, so that no other thread finds the number closed in between.
    Set(handle.fd, successor, 0);
    if ((handle.flags & O_PATH) == 0) locks_.DropOfProcess({clients_.self()}, handle.inode);
    if (const auto others = duplicates_.find(handle.id); others != duplicates_.end()) {
      if (--others->second == 0) duplicates_.erase(others);
      return Closed::kDescriptor;
    }
  }
  return open_files_.Drop(clients_.self(), handle.id) ? Closed::kFileSeenByTransaction
                                                      : Closed::kFile;
}

}  // namespace mssdfs
