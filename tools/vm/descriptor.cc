#include "tools/vm/descriptor.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/common/failure.h"
#include "tools/common/machine.h"
#include "tools/common/sizes.h"

namespace mssdfs {

Descriptor::Descriptor(int fd, const std::string& what) : fd_(fd) {
  if (fd < 0) throw Failure(fmt::format("{}: {}", what, ErrnoText()));
}

Descriptor::~Descriptor() {
  if (fd_ >= 0) close(fd_);
}

Descriptor Descriptor::InMemory(const char* label, uint64_t bytes) {
  Descriptor file(memfd_create(label, MFD_CLOEXEC), "cannot make a file in memory");
  file.Resize(bytes);
  return file;
}

Descriptor Descriptor::OnDisk(uint64_t bytes) {
  std::string path = ScratchParent() + "/mssdfs-peer-XXXXXX";
  const std::string what = fmt::format("cannot make a file in {} (see TMPDIR)", ScratchParent());
  Descriptor file(mkostemp(path.data(), O_CLOEXEC), what);
  unlink(path.c_str());
  file.Resize(bytes);
  return file;
}

std::string Descriptor::Path() const { return fmt::format("/proc/self/fd/{}", fd_); }

uint64_t Descriptor::Size() const {
  const off_t end = lseek(fd_, 0, SEEK_END);
  if (end < 0) throw Failure("cannot find the size of a file: " + ErrnoText());
  return end;
}

std::string Descriptor::Read(uint64_t bytes) const {
  std::string content(bytes, '\0');
  const ssize_t got = pread(fd_, content.data(), content.size(), 0);
  if (got < 0) throw Failure("cannot read a file: " + ErrnoText());
  content.resize(got);
  return content;
}

void Descriptor::Resize(uint64_t bytes) const {
  if (ftruncate(fd_, static_cast<off_t>(bytes)) == 0) return;
  throw Failure(fmt::format("cannot make a sparse file of {}: {}", FormatSize(bytes), ErrnoText()));
}

}  // namespace mssdfs
