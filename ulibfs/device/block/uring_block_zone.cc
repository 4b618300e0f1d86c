#include "ulibfs/device/block/uring_block_zone.h"

#include <fcntl.h>
#include <liburing.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/device/block/direct_io.h"
#include "ulibfs/device/block/ring.h"

namespace mssdfs {
namespace {

enum class Direction { kRead, kWrite };

Error TransferError(const char* action, int code) {
  if (code == ENOSPC || code == EDQUOT) {
    return {ENOSPC, "the file system that holds the block zone's image is full"};
  }
  return ErrorOf(EIO, "cannot {} the block zone: {}", action,
                 code == 0 ? "it is shorter than the volume says" : Describe({code}));
}

// Does what is left of a request with plain system calls, which also tell why it stopped short.
Status Finish(int fd, Direction direction, const BlockRequest& request, uint64_t done) {
  const uint64_t bytes = request.pages * kPageBytes;
  while (done < bytes) {
    const auto offset = static_cast<off_t>(Raw(request.first) * kPageBytes + done);
    const ssize_t moved = TransferOrFallBack(fd, [&] {
      return direction == Direction::kRead
                 ? pread(fd, request.buffer + done, bytes - done, offset)
                 : pwrite(fd, request.buffer + done, bytes - done, offset);
    });
    if (moved <= 0) {
      return TransferError(direction == Direction::kRead ? "read" : "write", moved < 0 ? errno : 0);
    }
    done += moved;
  }
  return {};
}

// Returns how many of the requests the kernel took.
size_t Submit(io_uring* ring, int fd, Direction direction, std::span<const BlockRequest> batch) {
  for (size_t i = 0; i < batch.size(); i++) {
    io_uring_sqe* entry = io_uring_get_sqe(ring);
    io_uring_prep_rw(direction == Direction::kRead ? IORING_OP_READ : IORING_OP_WRITE, entry, fd,
                     batch[i].buffer, batch[i].pages * kPageBytes,
                     Raw(batch[i].first) * kPageBytes);
    io_uring_sqe_set_data64(entry, i);
  }
  return std::max(io_uring_submit(ring), 0);
}

// Waits for all of them even after a failure, since the kernel is using their buffers.
Status Await(io_uring* ring, int fd, Direction direction, std::span<const BlockRequest> batch) {
  Status status;
  for (size_t left = batch.size(); left > 0; left--) {
    io_uring_cqe* completion = nullptr;
    int waited = 0;
    do {
      waited = io_uring_wait_cqe(ring, &completion);
    } while (waited == -EINTR || waited == -EAGAIN);
    MSSDFS_CHECK(waited == 0);
    const BlockRequest& request = batch[completion->user_data];
    const int moved = std::max(completion->res, 0);
    io_uring_cqe_seen(ring, completion);
    if (status.ok()) status = Finish(fd, direction, request, AlignDown(moved, kPageBytes));
  }
  return status;
}

Status Transfer(int fd, Direction direction, std::span<const BlockRequest> requests,
                FunctionRef<void()> meanwhile) {
  bool first = true;
  const NoCancellation no_cancellation;
  do {
    const auto batch = requests.first(std::min(requests.size(), Ring::kDepth));
    requests = requests.subspan(batch.size());
    // A ring's write may land after its process has died and lost its locks. The label's page is
    // the only one that is written in place, where that would undo a later write.
    const bool plain = batch.empty() || batch.front().first == FlashPage{0};
    io_uring* ring = plain ? nullptr : Ring::OfThisThread();
    const size_t taken = ring != nullptr ? Submit(ring, fd, direction, batch) : 0;
    if (std::exchange(first, false)) meanwhile();
    const Status awaited = Await(ring, fd, direction, batch.first(taken));
    if (ring != nullptr && taken < batch.size()) Ring::Discard();
    TRY(awaited);
    for (const BlockRequest& request : batch.subspan(taken)) TRY(Finish(fd, direction, request, 0));
  } while (!requests.empty());
  return {};
}

}  // namespace

// Another process may enlarge the zone at any time.
uint64_t UringBlockZone::bytes() const { return std::max<off_t>(lseek(fd_, 0, SEEK_END), 0); }

Status UringBlockZone::Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) {
  return Transfer(fd_, Direction::kRead, requests, meanwhile);
}

Status UringBlockZone::Write(std::span<const BlockRequest> requests,
                             FunctionRef<void()> meanwhile) {
  // A write would make a truncated image long again, and what was cut off would then read as zeros.
  const uint64_t pages = bytes() / kPageBytes;
  for (const BlockRequest& request : requests) {
    if (uint64_t{Raw(request.first)} + request.pages > pages) return TransferError("write", 0);
  }
  return Transfer(fd_, Direction::kWrite, requests, meanwhile);
}

Status UringBlockZone::Discard(FlashExtent extent) {
  const NoCancellation no_cancellation;
  std::array<uint64_t, 2> range{Raw(extent.first) * kPageBytes, extent.pages * kPageBytes};
  const int result = is_image_
                         ? fallocate(fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                     static_cast<off_t>(range[0]), static_cast<off_t>(range[1]))
                         : ioctl(fd_, BLKDISCARD, range.data());
  return result == 0 ? Status() : SystemFailure("discard part of", "the block zone");
}

// io_uring would hand this to a worker thread, which only adds two wake-ups.
Status UringBlockZone::Flush(Site /*site*/) {
  const NoCancellation no_cancellation;
  if (!in_memory_ && !UsesDirectIo(fd_)) return FlushPageCache();
  if (TEMP_FAILURE_RETRY(fdatasync(fd_)) != 0) return TransferError("flush", errno);
  return {};
}

// The kernel reports a failed write-back to one flush, though the pages may be any thread's, and
// then takes them for clean. So flushes take turns, and none succeeds after one has failed.
Status UringBlockZone::FlushPageCache() {
  const pid_t self = getpid();
  while (flusher_.exchange(self) == self) usleep(50);
  if (lost_writes_ == 0 && TEMP_FAILURE_RETRY(fdatasync(fd_)) != 0) lost_writes_ = errno;
  const int error = lost_writes_;
  flusher_ = 0;
  if (error == 0) return {};
  return ErrorOf(error == ENOSPC || error == EDQUOT ? ENOSPC : EIO,
                 "the page cache lost writes to the block zone: {}; mount the volume again",
                 Describe({error}));
}

}  // namespace mssdfs
