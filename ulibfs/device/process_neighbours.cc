#include "ulibfs/device/process_neighbours.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/threads/robust_mutex.h"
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

}  // namespace

std::optional<uint64_t> OwnIpcNamespace() {
  struct stat status = {};
  if (stat("/proc/thread-self/ns/ipc", &status) != 0) return std::nullopt;
  return status.st_ino % kIpcNamespaceBytes.size();
}

Interval ProcessNeighbours::Own(Interval bytes) const {
  return Interval::Of(bytes.begin + snapshot_ * kBytesPerSnapshot, bytes.size());
}

bool ProcessNeighbours::SetLock(int fd, Interval bytes, short type) const {
  return SetByteLock(fd, Own(bytes), type);
}

Result<std::optional<uint64_t>> ProcessNeighbours::FindLock(int fd, Interval bytes) const {
  return FindByteLock(fd, Own(bytes));
}

bool ProcessNeighbours::IsLockedByAnother(int fd, Interval bytes) const {
  const auto found = FindLock(fd, bytes);
  return !found.ok() || found->has_value();
}

bool ProcessNeighbours::IsLockedByAnother(int fd, uint64_t byte) const {
  return IsLockedByAnother(fd, OneByte(byte));
}

Result<Neighbours::Segment> ProcessNeighbours::Join(uint64_t bytes, uint64_t extra_bytes) {
  ipc_namespace_ = OwnIpcNamespace();
  // An ending process loses its memory a moment before its locks. So an obstacle may be about to
  // go, above all a segment that has vanished, or a zone that is still locked.
  constexpr int kAttempts = 2000;
  constexpr int kAttemptsAtLiveSegment = 50;
  for (int failures = 0;; Patience::Nap()) {
    const Result<std::optional<Segment>> joined = TryToJoin(bytes, extra_bytes);
    if (joined.ok() && *joined) return **joined;
    if (joined.ok()) continue;
    const bool vanished = joined.code() == EIDRM;
    const bool passing = vanished || joined.error().why == kLinkedCopy.why;
    if (++failures >= (passing ? kAttempts : kAttemptsAtLiveSegment)) {
      return vanished ? kOtherNamespace : joined.error();
    }
  }
}

Result<std::optional<Neighbours::Segment>> ProcessNeighbours::TryToJoin(uint64_t bytes,
                                                                        uint64_t extra_bytes) {
  Result<bool> attached = AttachAnyOf(kSegmentIdBytes, bytes);
  if (attached.ok() && !*attached) {
    // A wait in the kernel would go on after the first mount, if another waiter got the lock.
    if (!SetLock(fd_, OneByte(kJoinByte), F_WRLCK)) {
      if (errno == EAGAIN || errno == EACCES) return {std::nullopt};
      return SystemFailure("lock", "the block zone");
    }
    attached = AttachAnyOf(kSegmentIdBytes, bytes);
    if (attached.ok() && !*attached) {
      if (const Status made = Create(bytes, extra_bytes); !made.ok()) attached = made.error();
    }
    if (!attached.ok() || *attached) SetLock(fd_, OneByte(kJoinByte), F_UNLCK);
  }
  const bool fresh = !TRY(attached);
  if (!SetLock(memory_fd_, OneByte(kMountedByte), F_RDLCK)) {
    return SystemFailure("lock", "the memory zone");
  }
  return {Segment{segment_.mapping.data(), segment_.mapping.bytes(), fresh}};
}

// A copied directory may link to one of a volume's zones and have its own copy of the other. So the
// memory zone must be mounted exactly when the block zone is.
Status ProcessNeighbours::Create(uint64_t bytes, uint64_t extra_bytes) {
  if (!SetLock(memory_fd_, OneByte(kMountedByte), F_WRLCK)) return kLinkedCopy;
  Result<SharedSegment> whole = SharedSegment::Create(bytes + extra_bytes, fd_);
  segment_ = whole.ok() ? whole.Take() : TRY(SharedSegment::Create(bytes, fd_));
  return {};
}

// A mount that was stopped on its way in may still spell the id of a segment that is gone.
Result<bool> ProcessNeighbours::AttachAnyOf(Interval id_bytes, uint64_t bytes) {
  if (id_bytes.empty()) return false;
  const std::optional<uint64_t> offset = TRY(FindLock(fd_, id_bytes));
  if (!offset) return false;
  const uint64_t byte = id_bytes.begin + *offset;
  const Result<bool> attached = Attach(static_cast<int>(byte - kSegmentIdBytes.begin), bytes);
  if (attached.ok() ? *attached : attached.code() != EIDRM) return attached;
  for (const Interval rest : {Interval{id_bytes.begin, byte}, Interval{byte + 1, id_bytes.end}}) {
    if (TRY(AttachAnyOf(rest, bytes))) return true;
  }
  return attached;
}

Result<bool> ProcessNeighbours::Attach(int id, uint64_t bytes) {
  // In another namespace the same id may be any segment, even that of a copy of this volume.
  const std::optional<uint64_t> theirs = TRY(FindLock(fd_, kIpcNamespaceBytes));
  const bool namespaces_known = theirs && ipc_namespace_;
  if (namespaces_known && theirs != ipc_namespace_) return kOtherNamespace;
  // See Create.
  if (!IsLockedByAnother(memory_fd_, kMountedByte) && !IsLockedByAnother(memory_fd_, kJoiningByte))
    return kLinkedCopy;

  const Status attached = SpellAndAttach(id, bytes);
  if (attached.ok()) return true;
  Spell(fd_, id, F_UNLCK);
  SetLock(memory_fd_, OneByte(kJoiningByte), F_UNLCK);
  if (attached.code() == EACCES) return kNotPermitted;
  // Only a client can have I/O in flight, which a first mount must wait for.
  const bool over = attached.code() == EIDRM && namespaces_known &&
                    !IsLockedByAnother(fd_, {kFirstClientByte, kFirstClientByte + kMaxClients});
  if (over) return false;
  return attached.error();
}

Status ProcessNeighbours::SpellAndAttach(int id, uint64_t bytes) {
  if (!SetLock(memory_fd_, OneByte(kJoiningByte), F_RDLCK) || !Spell(fd_, id, F_RDLCK)) {
    return SystemFailure("lock", "a zone");
  }
  // If its users have left meanwhile it is out of date, even if a child of theirs still has it.
  if (!IsLockedByAnother(fd_, kSegmentIdBytes.begin + id)) return Error{EIDRM};
  SharedSegment attached = TRY(SharedSegment::Attach(id));
  if (attached.mapping.bytes() < bytes) return kOtherVersion;
  segment_ = std::move(attached);
  return {};
}

// The namespace is spelled for as long as the id is.
bool ProcessNeighbours::Spell(int fd, int id, short type) const {
  const auto spell_id = [&] { return SetLock(fd, OneByte(kSegmentIdBytes.begin + id), type); };
  const auto spell_namespace = [&] {
    return !ipc_namespace_ ||
           SetLock(fd, OneByte(kIpcNamespaceBytes.begin + *ipc_namespace_), type);
  };
  return type == F_UNLCK ? spell_id() && spell_namespace() : spell_namespace() && spell_id();
}

// Others join as soon as they see the id, and must then find that this mount is staying.
bool ProcessNeighbours::Announce(int fd) const {
  return SetLock(fd, OneByte(kStayingByte), F_RDLCK) && Spell(fd, segment_.id, F_RDLCK);
}

Status ProcessNeighbours::FinishJoining() {
  if (!Announce(fd_) || !SetLock(fd_, OneByte(kJoinByte), F_UNLCK)) {
    return SystemFailure("lock", "the block zone");
  }
  return {};
}

bool ProcessNeighbours::Adopt(ClientId client) {
  return SetLock(child_fd_.valid() ? child_fd_.get() : fd_, OneByte(kFirstClientByte + Raw(client)),
                 F_WRLCK);
}

bool ProcessNeighbours::Alive(ClientId client) {
  return IsLockedByAnother(fd_, kFirstClientByte + Raw(client));
}

void ProcessNeighbours::Depart() { SetLock(fd_, OneByte(kStayingByte), F_UNLCK); }

bool ProcessNeighbours::AllDeparted() { return !IsLockedByAnother(fd_, kStayingByte); }

Status ProcessNeighbours::PrepareChild() {
  const std::string path = fmt::format("/proc/self/fd/{}", fd_);
  UniqueFd reopened(open(path.c_str(), fcntl(fd_, F_GETFL) | O_CLOEXEC));
  if (!reopened.valid() || (snapshot_ == 0 && flock(reopened.get(), LOCK_SH | LOCK_NB) != 0) ||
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
