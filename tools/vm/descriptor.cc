#include "tools/vm/descriptor.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/common/failure.h"
#include "tools/common/machine.h"
#include "tools/common/sizes.h"

namespace mssdfs {

HostFd::HostFd(int fd, const std::string& what) : fd_(fd) {
  if (fd < 0) throw Failure(fmt::format("{}: {}", what, ErrnoText()));
}

HostFd::~HostFd() {
  if (fd_ >= 0) close(fd_);
}

HostFd HostFd::InMemory(const char* label, uint64_t bytes) {
  HostFd file(memfd_create(label, MFD_CLOEXEC), "cannot make a file in memory");
  file.Resize(bytes);
  return file;
}

HostFd HostFd::OnDisk(uint64_t bytes) {
  std::string path = ScratchParent() + "/mssdfs-peer-XXXXXX";
  const std::string what = fmt::format("cannot make a file in {} (see TMPDIR)", ScratchParent());
  HostFd file(mkostemp(path.data(), O_CLOEXEC), what);
  unlink(path.c_str());
  file.Resize(bytes);
  return file;
}

std::string HostFd::Path() const { return fmt::format("/proc/self/fd/{}", fd_); }

uint64_t HostFd::Size() const {
  const off_t end = lseek(fd_, 0, SEEK_END);
  if (end < 0) throw Failure("cannot find the size of a file: " + ErrnoText());
  return end;
}

std::string HostFd::Read(uint64_t bytes) const {
  std::string content(bytes, '\0');
  const ssize_t got = pread(fd_, content.data(), content.size(), 0);
  if (got < 0) throw Failure("cannot read a file: " + ErrnoText());
  content.resize(got);
  return content;
}

void HostFd::Resize(uint64_t bytes) const {
  if (ftruncate(fd_, static_cast<off_t>(bytes)) == 0) return;
  throw Failure(fmt::format("cannot make a sparse file of {}: {}", FormatSize(bytes), ErrnoText()));
}

}  // namespace mssdfs
