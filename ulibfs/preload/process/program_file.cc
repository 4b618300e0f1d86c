#include "ulibfs/preload/process/program_file.h"

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/process/reach.h"

namespace mssdfs::preload {

ProgramFile::~ProgramFile() {
  if (fd_ >= 0) on_volume_ ? Volume(library.close, fd_) : Kernel(SYS_close, fd_);
}

long ProgramFile::Open(Route& route, int access) {
  return route.Take([&](const Route& to) { return OpenInVolume(to, access); },
                    [&](const Route& to) { return OpenInHost(to); });
}

long ProgramFile::OpenInVolume(const Route& route, int access) {
  const TemporaryFile found(OpenFile(route, O_PATH));
  struct stat status = {};
  OR_FAIL(found.get());
  OR_FAIL(Volume(library.fstat, found.get(), &status));
  if (!S_ISREG(status.st_mode)) return -EACCES;
  OR_FAIL(Volume(library.faccessat, found.get(), "", access, AT_EACCESS | AT_EMPTY_PATH));
  fd_ = static_cast<int>(OR_FAIL(OpenFile(route, O_RDONLY)));
  on_volume_ = true;
  return 0;
}

long ProgramFile::OpenInHost(const Route& route) {
  struct stat status = {};
  OR_FAIL(Kernel(SYS_newfstatat, route.base(), route.path(), &status, 0));
  if (S_ISREG(status.st_mode)) {
    fd_ = static_cast<int>(Kernel(SYS_openat, route.base(), route.path(), O_RDONLY | O_CLOEXEC));
  }
  return 0;
}

long ProgramFile::Read(void* buffer, size_t count, off_t offset) const {
  return on_volume_ ? Volume(library.pread, fd_, buffer, count, offset)
                    : Kernel(SYS_pread64, fd_, buffer, count, offset);
}

const char* ProgramFile::ObstacleInMode() const {
  struct stat status = {};
  if (on_volume_ || Kernel(SYS_fstat, fd_, &status) != 0) return nullptr;
  return preload::ObstacleInMode(
      status,
      Kernel(SYS_getuid) != 0 && Kernel(SYS_fgetxattr, fd_, "security.capability", nullptr, 0) > 0);
}

const char* ProgramFile::ObstacleInContents() const {
  return preload::ObstacleInContents([this](void* buffer, size_t bytes, size_t offset) {
    return Read(buffer, bytes, static_cast<off_t>(offset));
  });
}

long ProgramFile::FindPath(PathText& path) const {
  return on_volume_ ? PathOfFile(fd_, path)
                    : ReadHostLink(ShortText("/proc/self/fd/", fd_).c_str(), path);
}

long ProgramFile::Copy(std::string_view name) const {
  constexpr size_t kBufferBytes = 128 * 1024;
  const Scratch<char> buffer(kBufferBytes);
  if (!buffer.ok()) return -ENOMEM;
  const long copy = OR_FAIL(Kernel(SYS_memfd_create, ShortText(name).c_str(), MFD_CLOEXEC));
  long moved = 0;
  for (off_t done = 0; (moved = Read(buffer.get(), kBufferBytes, done)) > 0; done += moved) {
    moved = Kernel(SYS_write, copy, buffer.get(), moved);
    if (moved < 0) break;
  }
  if (moved == 0) return copy;
  Kernel(SYS_close, copy);
  return moved;
}

}  // namespace mssdfs::preload
