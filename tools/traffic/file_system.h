#ifndef MSSDFS_TOOLS_TRAFFIC_FILE_SYSTEM_H_
#define MSSDFS_TOOLS_TRAFFIC_FILE_SYSTEM_H_

#include <ulibfs/ulibfs.h>

#include <cstdint>
#include <span>
#include <string>

namespace mssdfs::traffic {

// Where a workload runs: a directory of the kernel's, or a volume. Calls throw Failure.
class FileSystem {
 public:
  explicit FileSystem(std::string directory) : root_(std::move(directory) + "/") {}
  explicit FileSystem(ulibfs_volume* volume) : volume_(volume), root_("/") {}

  int Open(const std::string& path, int flags) const;
  void Close(int fd) const;
  // These two move all of the bytes.
  void Read(int fd, std::span<char> to, uint64_t offset) const;
  void Write(int fd, std::span<const char> from, uint64_t offset) const;
  void Sync(int fd) const;
  void SyncData(int fd) const;
  uint64_t SizeOf(const std::string& path) const;
  void Unlink(const std::string& path) const;
  void MakeDirectory(const std::string& path) const;
  void RemoveDirectory(const std::string& path) const;
  // Returns once the device has been given all that was written.
  void SyncAll() const;

 private:
  // Makes the kernel's call, or its namesake on the volume.
  template <typename Kernel, typename Library, typename... Arguments>
  int64_t Call(const char* name, Kernel kernel, Library library, Arguments... arguments) const;

  ulibfs_volume* const volume_ = nullptr;
  const std::string root_;
};

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_TRAFFIC_FILE_SYSTEM_H_
