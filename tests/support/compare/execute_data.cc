// The executor's calls on the content of files.
#include <algorithm>
#include <functional>
#include <string_view>

#include "tests/support/compare/executor.h"
#include "tests/support/random.h"

namespace mssdfs {
inline namespace test {
namespace {

// Divides the buffer at random. Some parts are empty.
std::vector<iovec> Divide(std::string& buffer, Random& random) {
  std::vector<iovec> parts;
  size_t at = 0;
  for (uint64_t left = random.Below(6); left > 0; --left) {
    const size_t size = random.OneIn(4) ? 0 : random.Below(buffer.size() - at + 1);
    parts.push_back({buffer.data() + at, size});
    at += size;
  }
  parts.push_back({buffer.data() + at, buffer.size() - at});
  return parts;
}

}  // namespace

Outcome Executor::RunOnData(const Call& call) {
  const int fd = Fd(call.slot);
  if (call.op <= Op::kPreadView) return Read(call);
  if (call.op <= Op::kPwritev) return Write(call);
  if (call.op == Op::kLseek) return Seek(call);
  if (call.op == Op::kFsync) return Returned(FS(fsync, fd));
  if (call.op == Op::kFdatasync) return Returned(FS(fdatasync, fd));

  // File systems disagree on whether a call that leaves the size alone counts as a modification.
  struct stat status = {};
  const char* path = call.path.c_str();
  if ((call.op == Op::kTruncate ? FS(stat, path, &status) : FS(fstat, fd, &status)) == 0 &&
      (call.op == Op::kFallocate || status.st_size == call.length)) {
    unspecified_times_.insert(status.st_mtime);
  }
  if (call.op == Op::kTruncate) return Returned(FS(truncate, path, call.length));
  if (call.op == Op::kFtruncate) return Returned(FS(ftruncate, fd, call.length));
  return Allocate(call);
}

Outcome Executor::Read(const Call& call) {
  const int fd = Fd(call.slot);
  Random random(0, call.seed);
  std::string buffer(call.length, '?');
  const std::vector<iovec> parts = Divide(buffer, random);
  const void* view = buffer.data();
  Outcome outcome;
  if (call.op == Op::kRead) {
    outcome = Returned(FS(read, fd, buffer.data(), buffer.size()));
  } else if (call.op == Op::kReadv) {
    outcome = Returned(FS(readv, fd, parts.data(), parts.size()));
  } else if (call.op == Op::kPreadv) {
    outcome = Returned(FS(preadv, fd, parts.data(), parts.size(), call.offset));
  } else if (call.op == Op::kPreadView && mount_ != nullptr) {
    outcome =
        Returned(ulibfs_pread_view(*mount_, fd, buffer.data(), buffer.size(), call.offset, &view));
  } else {
    outcome = Returned(FS(pread, fd, buffer.data(), buffer.size(), call.offset));
  }
  if (outcome.result > 0) outcome.detail.assign(static_cast<const char*>(view), outcome.result);
  return outcome;
}

Outcome Executor::Write(const Call& call) {
  const int fd = Fd(call.slot);
  Random random(0, call.seed);
  std::string bytes = random.Bytes(call.length);
  const std::vector<iovec> parts = Divide(bytes, random);
  switch (call.op) {
    case Op::kWrite:
      return Returned(FS(write, fd, bytes.data(), bytes.size()));
    case Op::kWritev:
      return Returned(FS(writev, fd, parts.data(), parts.size()));
    case Op::kPwritev:
      return Returned(FS(pwritev, fd, parts.data(), parts.size(), call.offset));
    default:
      return Returned(FS(pwrite, fd, bytes.data(), bytes.size(), call.offset));
  }
}

Outcome Executor::Seek(const Call& call) {
  const int fd = Fd(call.slot);
  struct stat status = {};
  if (FS(fstat, fd, &status) == 0) {
    // A file system chooses its own positions in a directory, and its own grain for holes.
    // DigestOfFile() shows that no data hides in a hole.
    const bool seeks_hole = call.flags == SEEK_DATA || call.flags == SEEK_HOLE;
    if (S_ISDIR(status.st_mode) || (seeks_hole && call.offset < status.st_size)) return {};
  }
  return Returned(FS(lseek, fd, call.offset, call.flags));
}

Outcome Executor::Allocate(const Call& call) {
  const int fd = Fd(call.slot);
  Outcome outcome = Returned(FS(fallocate, fd, call.flags, call.offset, call.length));
  const int keep_size = call.flags & FALLOC_FL_KEEP_SIZE;
  // tmpfs cannot zero a range, but it can do the same in two steps.
  if (mount_ == nullptr && outcome.result == -EOPNOTSUPP &&
      call.flags - keep_size == FALLOC_FL_ZERO_RANGE &&
      fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, call.offset, call.length) == 0) {
    return Returned(fallocate(fd, keep_size, call.offset, call.length));
  }
  return outcome;
}

// Depends on the bytes alone, though it skips the holes of a sparse file.
std::string Executor::DigestOfFile(const std::string& path, int64_t size) {
  static const std::string kZeros(kPage, '\0');
  const int fd = FS(open, path.c_str(), O_RDONLY, 0);
  if (fd < 0) return Returned(fd).ToString();
  uint64_t digest = 0;
  std::string buffer;
  for (int64_t at = 0; at < size;) {
    const int64_t data = FS(lseek, fd, at, SEEK_DATA);
    if (data < at) break;
    const int64_t end = (FS(lseek, fd, data, SEEK_HOLE) + kPage - 1) / kPage * kPage;
    if (end <= data) break;
    for (at = data / kPage * kPage; at < end; at += std::ssize(buffer)) {
      buffer.assign(std::min(end - at, kMiB), '?');
      const int64_t got = FS(pread, fd, buffer.data(), buffer.size(), at);
      for (int64_t i = 0; i < got; i += kPage) {
        const std::string_view page(&buffer[i], std::min(got - i, kPage));
        if (!kZeros.starts_with(page)) digest += std::hash<std::string_view>()(page) ^ (at + i);
      }
    }
  }
  FS(close, fd);
  return std::to_string(digest);
}

}  // namespace test
}  // namespace mssdfs
