#include "tools/mount/cache/mapping_guard.h"

#include <sys/mman.h>
#include <syslog.h>

#include <cerrno>

namespace mssdfs::fuse {

Status MappingGuard::Admit(int fd) {
  if (pages_.contains(fd)) return {};
  void* const page = ulibfs_mmap(volume_, nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (page != MAP_FAILED) {
    pages_[fd] = page;
    return {};
  }
  // The program gets only a signal or a number, and a server in the background has no terminal.
  const int refusal = errno;
  openlog("mssdfs", LOG_PERROR, LOG_DAEMON);
  syslog(LOG_ERR, "%s", ulibfs_last_error());
  return Error{refusal};
}

void MappingGuard::Release(int fd) {
  if (const auto page = pages_.extract(fd)) ulibfs_munmap(volume_, page.mapped(), 1);
}

}  // namespace mssdfs::fuse
