#ifndef ULIBFS_PRELOAD_PROCESS_PROGRAM_FILE_H_
#define ULIBFS_PRELOAD_PROCESS_PROGRAM_FILE_H_

#include "ulibfs/preload/route.h"

namespace mssdfs::preload {

// A program or library, open for reading, on the host or on the volume.
class ProgramFile {
 public:
  ProgramFile() = default;
  ProgramFile(const ProgramFile&) = delete;
  ~ProgramFile();

  // A file of the volume must allow `access`. A file of the host need only exist: if it cannot be
  // read, the kernel may still run it.
  long Open(Route& route, int access);

  bool on_volume() const { return on_volume_; }
  // See reach.h. Set-id bits do not count on the volume.
  const char* ObstacleInMode() const;
  const char* ObstacleInContents() const;
  bool readable() const { return fd_ >= 0; }
  long Read(void* buffer, size_t count, off_t offset) const;
  template <typename T>
  bool Read(T& value, off_t offset) const {
    return Read(&value, sizeof(T), offset) == sizeof(T);
  }
  // With no link in it.
  long FindPath(PathText& path) const;
  // The kernel runs and maps only its own files. Returns a memfd, which is closed on exec.
  long Copy(std::string_view name) const;

 private:
  long OpenInVolume(const Route& route, int access);
  long OpenInHost(const Route& route);

  bool on_volume_ = false;
  int fd_ = -1;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_PROGRAM_FILE_H_
