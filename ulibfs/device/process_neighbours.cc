#include "ulibfs/device/process_neighbours.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {
namespace {

// Far beyond any zone's end, and clear of the low bytes that QEMU locks.
constexpr off_t kJoinByte = off_t{1} << 60;
constexpr off_t kMountedByte = kJoinByte + 1;  // of the memory zone
constexpr off_t kFirstClientByte = kJoinByte + 4096;
constexpr off_t kFirstSegmentByte = off_t{1} << 61;

int LockBytes(int fd, int command, struct flock* lock) {
  return static_cast<int>(TEMP_FAILURE_RETRY(fcntl(fd, command, lock)));
}

bool SetByte(int fd, int command, short type, off_t byte) {
  struct flock lock = {type, SEEK_SET, byte, 1, 0};
  return LockBytes(fd, command, &lock) == 0;
}

// The id that another mount has published, or -1.
Result<int> PublishedSegment(int fd) {
  struct flock lock = {F_WRLCK, SEEK_SET, kFirstSegmentByte, off_t{INT32_MAX} + 1, 0};
  if (LockBytes(fd, F_OFD_GETLK, &lock) != 0) return SystemFailure("lock", "the block zone");
  return lock.l_type == F_UNLCK ? -1 : static_cast<int>(lock.l_start - kFirstSegmentByte);
}

}  // namespace

Result<Neighbours::Segment> ProcessNeighbours::Join(uint64_t bytes, uint64_t extra_bytes) {
  if (!SetByte(fd_, F_OFD_SETLKW, F_WRLCK, kJoinByte)) {
    return SystemFailure("lock", "the block zone");
  }
  // An ending process loses its memory a moment before its locks.
  constexpr int kAttempts = 2000;
  bool same_zones = true;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    const int id = TRY(PublishedSegment(fd_));
    same_zones = ShareMemoryZone(id < 0);
    if (same_zones && id < 0 && !CreateSegment(bytes + extra_bytes).ok()) TRY(CreateSegment(bytes));
    if (same_zones && (id < 0 || AttachSegment(id, bytes))) {
      if (!SetByte(memory_fd_, F_OFD_SETLK, F_RDLCK, kMountedByte)) {
        return SystemFailure("lock", "the memory zone");
      }
      return Segment{segment_.mapping.data(), segment_.mapping.bytes(), id < 0};
    }
    usleep(1000);
  }
  if (!same_zones) {
    return Error{EBUSY, "one of the zones is in use by a copy of this volume, which links to it"};
  }
  return Error{EBUSY,
               "the volume is mounted by a process whose shared memory this one cannot use: "
               "another version of ulibfs, or another IPC namespace"};
}

// A copied directory may link to one of a volume's zones and have its own copy of the other. So the
// memory zone must be mounted exactly when the block zone is.
bool ProcessNeighbours::ShareMemoryZone(bool first) const {
  if (first) return SetByte(memory_fd_, F_OFD_SETLK, F_WRLCK, kMountedByte);
  struct flock lock = {F_WRLCK, SEEK_SET, kMountedByte, 1, 0};
  return LockBytes(memory_fd_, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

Status ProcessNeighbours::CreateSegment(uint64_t bytes) {
  segment_ = TRY(SharedSegment::Create(bytes, fd_));
  return {};
}

bool ProcessNeighbours::AttachSegment(int id, uint64_t bytes) {
  Result<SharedSegment> attached = SharedSegment::Attach(id);
  if (!attached.ok() || attached->mapping.bytes() < bytes) return false;
  segment_ = attached.Take();
  return true;
}

Status ProcessNeighbours::FinishJoining() {
  if (!SetByte(fd_, F_OFD_SETLK, F_RDLCK, kFirstSegmentByte + segment_.id) ||
      !SetByte(fd_, F_OFD_SETLK, F_UNLCK, kJoinByte)) {
    return SystemFailure("lock", "the block zone");
  }
  return {};
}

bool ProcessNeighbours::Adopt(ClientId client) {
  return SetByte(child_fd_.valid() ? child_fd_.get() : fd_, F_OFD_SETLK, F_WRLCK,
                 kFirstClientByte + Raw(client));
}

bool ProcessNeighbours::Alive(ClientId client) {
  struct flock lock = {F_WRLCK, SEEK_SET, kFirstClientByte + Raw(client), 1, 0};
  return LockBytes(fd_, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

Status ProcessNeighbours::PrepareChild() {
  const std::string path = fmt::format("/proc/self/fd/{}", fd_);
  UniqueFd reopened(open(path.c_str(), fcntl(fd_, F_GETFL) | O_CLOEXEC));
  if (!reopened.valid() || flock(reopened.get(), LOCK_SH | LOCK_NB) != 0 ||
      !SetByte(reopened.get(), F_OFD_SETLK, F_RDLCK, kFirstSegmentByte + segment_.id)) {
    return Error{errno, "the block zone could not be opened again for the child of fork"};
  }
  child_fd_ = std::move(reopened);
  return {};
}

void ProcessNeighbours::FinishFork(bool in_child) {
  // A child with no identity must not keep its parent's alive, so it gets a file of no use.
  if (in_child && !child_fd_.valid()) child_fd_ = UniqueFd(eventfd(0, EFD_CLOEXEC));
  if (in_child && child_fd_.valid()) dup3(child_fd_.get(), fd_, O_CLOEXEC);
  child_fd_ = UniqueFd();
}

}  // namespace mssdfs
