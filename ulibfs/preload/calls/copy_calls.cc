// sendfile, splice and copy_file_range, where either end is on the volume.
#include <poll.h>
#include <sys/ioctl.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/text.h"
#include "ulibfs/volume/copy_range.h"

namespace mssdfs::preload {
namespace {

constexpr size_t kMostCopiedBytes = 0x7ffff000;

// One end of a copy, on the host or the volume. Without `position` it uses the file's own offset.
class End {
 public:
  End(int fd, off_t* position) : fd_(fd), position_(position) {}

  // `access` is O_RDONLY or O_WRONLY.
  long Examine(int access) {
    if (OnVolume(fd_)) file_ = static_cast<int>(OR_FAIL(FileOf(fd_)));
    flags_ = OR_FAIL(Do(SYS_fcntl, library.fcntl, F_GETFL, 0L));
    if ((flags_ & O_PATH) != 0 ||
        (flags_ & O_ACCMODE) == (access == O_WRONLY ? O_RDONLY : O_WRONLY)) {
      return -EBADF;
    }
    OR_FAIL(Do(SYS_fstat, library.fstat, &status_));
    if (position_ != nullptr && is(S_IFIFO)) return -ESPIPE;
    return position_ != nullptr && *position_ < 0 ? -EINVAL : 0;
  }

  bool has_ceded_offset() const {
    return file_ >= 0 && SlotOf(fd_).has(Slot::kReal) && Offset() == -EREMOTE;
  }
  long Expose() const { return preload::Expose(fd_); }
  bool is(mode_t type) const { return (status_.st_mode & S_IFMT) == type; }
  bool appends() const { return (flags_ & O_APPEND) != 0; }
  bool SameFile(const End& other) const {
    return status_.st_dev == other.status_.st_dev && status_.st_ino == other.status_.st_ino;
  }
  off_t size() const { return status_.st_size; }
  long Offset() const {
    return position_ != nullptr ? *position_ : Do(SYS_lseek, library.lseek, 0, SEEK_CUR);
  }
  bool Ready(short event) const {
    pollfd wanted = {fd_, event, 0};
    return file_ >= 0 || Kernel(SYS_poll, &wanted, 1, 0) != 0;
  }

  // A cancellation may end this wait, which unlike a read has taken nothing that could be lost.
  long AwaitPipe(short event) const {
    if (!is(S_IFIFO) || (flags_ & O_NONBLOCK) != 0) return 0;
    pollfd wanted = {fd_, event, 0};
    return Restarting([&] { return WaitInKernel(SYS_poll, {Word(&wanted), 1, -1}); });
  }

  // From a file it takes nothing until Consume, since the other end may accept only a part.
  long Read(char* buffer, size_t count) const {
    if (is(S_IFIFO)) return Kernel(SYS_read, fd_, buffer, count);
    return Do(SYS_pread64, library.pread, buffer, count, OR_FAIL(Offset()));
  }
  void Consume(long count) const {
    if (position_ != nullptr) {
      *position_ += count;
    } else if (!is(S_IFIFO)) {
      Do(SYS_lseek, library.lseek, count, SEEK_CUR);
    }
  }
  long Write(const char* buffer, size_t count) const {
    if (file_ >= 0)
      count = OR_FAIL(FitWrite(file_, position_ != nullptr ? *position_ : kOwnOffset, count));
    if (position_ == nullptr) return Do(SYS_write, library.write, buffer, count);
    const long written = OR_FAIL(Do(SYS_pwrite64, library.pwrite, buffer, count, *position_));
    *position_ += written;
    return written;
  }
  // For a file on the volume. Returns how many bytes it has taken from another there, which may be
  // 0.
  size_t TryToClone(const End& from, size_t count) const {
    const off_t source = from.Offset();
    const off_t target = Offset();
    const auto end = [](off_t offset, off_t size) {
      return CopyEnd{static_cast<uint64_t>(offset), static_cast<uint64_t>(size)};
    };
    count =
        BytesWorthCloning(end(source, from.size()), end(target, size()),
                          std::max(FitWrite(file_, target, std::min(count, kMostCopiedBytes)), 0L));
    if (count == 0 || Volume(library.clone_range, from.file_, source, file_, target,
                             static_cast<off_t>(count)) != 0)
      return 0;
    from.Consume(static_cast<long>(count));
    Consume(static_cast<long>(count));
    return count;
  }
  // What a pipe takes without waiting for its reader, who may be the caller.
  size_t Room() const {
    int queued = 0;
    Kernel(SYS_ioctl, fd_, FIONREAD, &queued);
    return queued == 0 ? Kernel(SYS_fcntl, fd_, F_GETPIPE_SZ) : PIPE_BUF;
  }

 private:
  template <typename Function, typename... Values>
  long Do(long number, Function* function, Values... values) const {
    return file_ >= 0 ? Volume(function, file_, values...) : Kernel(number, fd_, values...);
  }

  const int fd_;
  off_t* const position_;
  int file_ = -1;
  long flags_ = 0;
  struct stat status_ = {};
};

long Copy(const End& from, const End& to, size_t count) {
  constexpr size_t kBufferBytes = 256 * 1024;
  count = std::min(count, to.is(S_IFIFO) ? to.Room() : kMostCopiedBytes);
  const Scratch<char> buffer(std::min(count, kBufferBytes));
  if (!buffer.ok()) return -ENOMEM;
  size_t done = 0;
  while (done < count) {
    const long read = from.Read(buffer.get(), std::min(count - done, kBufferBytes));
    const long written = read > 0 ? to.Write(buffer.get(), read) : read;
    if (written <= 0) return done != 0 ? static_cast<long>(done) : written;
    from.Consume(written);
    done += written;
    if (written < read || from.is(S_IFIFO)) break;
  }
  return static_cast<long>(done);
}

long ExamineEnds(End& from, End& to) {
  OR_FAIL(from.Examine(O_RDONLY));
  OR_FAIL(to.Examine(O_WRONLY));
  if (!from.has_ceded_offset() && !to.has_ceded_offset()) return 0;
  OR_FAIL(from.Expose());
  OR_FAIL(to.Expose());
  return kToKernel;
}

long SendFile(const Call& call) {
  if (!OnVolume(call[0]) && !OnVolume(call[1])) return kToKernel;
  End from(call[1], call[2]);
  End to(call[0], nullptr);
  OR_FAIL(ExamineEnds(from, to));
  if (from.is(S_IFDIR) || from.Offset() < 0 || to.appends() || call.words[3] < 0) return -EINVAL;
  return Copy(from, to, call[3]);
}

long Splice(const Call& call) {
  if (!OnVolume(call[0]) && !OnVolume(call[2])) return kToKernel;
  End from(call[0], call[1]);
  End to(call[2], call[3]);
  OR_FAIL(ExamineEnds(from, to));
  if ((!from.is(S_IFIFO) && !to.is(S_IFIFO)) || from.is(S_IFDIR) ||
      (to.appends() && !to.is(S_IFIFO))) {
    return -EINVAL;
  }
  const bool waits = (unsigned{call[5]} & SPLICE_F_NONBLOCK) == 0;
  if (waits && call.words[4] != 0 && this_thread.cancellation.possible()) {
    OR_FAIL(from.AwaitPipe(POLLIN));
    OR_FAIL(to.AwaitPipe(POLLOUT));
  }
  return waits || (from.Ready(POLLIN) && to.Ready(POLLOUT)) ? Copy(from, to, call[4]) : -EAGAIN;
}

long CopyRange(const Call& call) {
  if (!OnVolume(call[0]) && !OnVolume(call[2])) return kToKernel;
  End from(call[0], call[1]);
  End to(call[2], call[3]);
  OR_FAIL(ExamineEnds(from, to));
  if (from.is(S_IFDIR) || to.is(S_IFDIR)) return -EISDIR;
  if (!from.is(S_IFREG) || !to.is(S_IFREG) || unsigned{call[5]} != 0) return -EINVAL;
  if (to.appends()) return -EBADF;
  if (OnVolume(call[0]) != OnVolume(call[2])) return -EXDEV;
  const size_t count = std::min<size_t>(size_t{call[4]}, std::max(from.size() - from.Offset(), 0L));
  const size_t apart = std::abs(from.Offset() - to.Offset());
  if (from.SameFile(to) && apart < count) return -EINVAL;
  const auto cloned = static_cast<long>(to.TryToClone(from, count));
  const long copied = Copy(from, to, std::min(count, kMostCopiedBytes) - cloned);
  return cloned == 0 ? copied : cloned + std::max(copied, 0L);
}

}  // namespace

void ServeCopyCalls() {
  Serve({SYS_sendfile}, SendFile);
  Serve({SYS_splice}, Splice);
  Serve({SYS_copy_file_range}, CopyRange);
}

}  // namespace mssdfs::preload
