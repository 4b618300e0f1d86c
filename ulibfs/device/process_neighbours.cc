#include "ulibfs/device/process_neighbours.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/device/byte_locks.h"

namespace mssdfs {
namespace {

constexpr Error kLinkedCopy{
    EBUSY,
    "one of the zones is in use by a copy of this volume, which links to it: a copy needs both "
    "zones to itself, as `cp -aL` of an unmounted volume gives it"};
constexpr Error kNotPermitted{
    EACCES,
    "the volume is in use, and this user may not use its shared memory, which has the owner, group "
    "and mode that the block zone had at the first mount: a chmod or chown counts once every "
    "process has unmounted the volume, and an ACL does not count"};

std::optional<uint64_t> OwnIpcNamespace() {
  struct stat status = {};
  if (stat("/proc/thread-self/ns/ipc", &status) != 0) return std::nullopt;
  return status.st_ino % kIpcNamespaceBytes.size();
}

// A failure to tell counts as a lock.
bool IsLockedByAnother(int fd, uint64_t byte) {
  const auto found = FindByteLock(fd, OneByte(byte));
  return !found.ok() || found->has_value();
}

}  // namespace

Result<Neighbours::Segment> ProcessNeighbours::Join(uint64_t bytes, uint64_t extra_bytes) {
  if (!SetByteLock(fd_, OneByte(kJoinByte), F_WRLCK, F_OFD_SETLKW)) {
    return SystemFailure("lock", "the block zone");
  }
  ipc_namespace_ = OwnIpcNamespace();
  // An ending process loses its memory a moment before its locks. So an obstacle may be about to
  // go, above all a segment that has vanished, or a zone that is still locked.
  constexpr int kAttempts = 2000;
  constexpr int kAttemptsAtLiveSegment = 50;
  for (int attempt = 1;; attempt++) {
    const std::optional<uint64_t> id = TRY(FindByteLock(fd_, kSegmentIdBytes));
    Status joined = kLinkedCopy;
    // A copied directory may link to one of a volume's zones and have its own copy of the other. So
    // the memory zone must be mounted exactly when the block zone is.
    const bool same_zones = id ? IsLockedByAnother(memory_fd_, kMountedByte)
                               : SetByteLock(memory_fd_, OneByte(kMountedByte), F_WRLCK);
    if (same_zones && id) joined = AttachSegment(static_cast<int>(*id), bytes);
    if (same_zones && !id) {
      Result<SharedSegment> whole = SharedSegment::Create(bytes + extra_bytes, fd_);
      segment_ = whole.ok() ? whole.Take() : TRY(SharedSegment::Create(bytes, fd_));
      joined = {};
    }
    if (joined.ok()) {
      if (!SetByteLock(memory_fd_, OneByte(kMountedByte), F_RDLCK)) {
        return SystemFailure("lock", "the memory zone");
      }
      return Segment{segment_.mapping.data(), segment_.mapping.bytes(), !id};
    }
    const bool vanished = joined.code() == EIDRM;
    if (attempt >= (vanished || !same_zones ? kAttempts : kAttemptsAtLiveSegment)) {
      return vanished ? kOtherNamespace : joined.error();
    }
    usleep(1000);
  }
}

Status ProcessNeighbours::AttachSegment(int id, uint64_t bytes) {
  // In another namespace the same id may be any segment, even that of a copy of this volume.
  const std::optional<uint64_t> theirs = TRY(FindByteLock(fd_, kIpcNamespaceBytes));
  if (theirs && ipc_namespace_ && theirs != ipc_namespace_) return kOtherNamespace;
  Result<SharedSegment> attached = SharedSegment::Attach(id);
  if (attached.code() == EACCES) return kNotPermitted;
  if (!attached.ok()) return attached.error();
  if (attached->mapping.bytes() < bytes) return kOtherVersion;
  segment_ = attached.Take();
  return {};
}

bool ProcessNeighbours::Announce(int fd) const {
  return (!ipc_namespace_ ||
          SetByteLock(fd, OneByte(kIpcNamespaceBytes.begin + *ipc_namespace_), F_RDLCK)) &&
         SetByteLock(fd, OneByte(kSegmentIdBytes.begin + segment_.id), F_RDLCK) &&
         SetByteLock(fd, OneByte(kStayingByte), F_RDLCK);
}

Status ProcessNeighbours::FinishJoining() {
  if (!Announce(fd_) || !SetByteLock(fd_, OneByte(kJoinByte), F_UNLCK)) {
    return SystemFailure("lock", "the block zone");
  }
  return {};
}

bool ProcessNeighbours::Adopt(ClientId client) {
  return SetByteLock(child_fd_.valid() ? child_fd_.get() : fd_,
                     OneByte(kFirstClientByte + Raw(client)), F_WRLCK);
}

bool ProcessNeighbours::Alive(ClientId client) {
  return IsLockedByAnother(fd_, kFirstClientByte + Raw(client));
}

void ProcessNeighbours::Depart() { SetByteLock(fd_, OneByte(kStayingByte), F_UNLCK); }

bool ProcessNeighbours::AllDeparted() { return !IsLockedByAnother(fd_, kStayingByte); }

Status ProcessNeighbours::PrepareChild() {
  const std::string path = fmt::format("/proc/self/fd/{}", fd_);
  UniqueFd reopened(open(path.c_str(), fcntl(fd_, F_GETFL) | O_CLOEXEC));
  if (!reopened.valid() || flock(reopened.get(), LOCK_SH | LOCK_NB) != 0 ||
      !alias_lock_.ShareWith(reopened.get()) || !Announce(reopened.get())) {
    return Error{errno, "the block zone could not be opened again for the child of fork"};
  }
  child_fd_ = std::move(reopened);
  return {};
}

void ProcessNeighbours::FinishFork(ForkSide side) {
  const bool in_child = side == ForkSide::kChild;
  // A child with no identity must not keep its parent's alive, so it gets a file of no use.
  if (in_child && !child_fd_.valid()) child_fd_ = UniqueFd(eventfd(0, EFD_CLOEXEC));
  if (in_child && child_fd_.valid()) dup3(child_fd_.get(), fd_, O_CLOEXEC);
  child_fd_ = UniqueFd();
}

}  // namespace mssdfs
