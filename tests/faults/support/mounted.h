// A mount of any Device, and short ways to use it. It needs no GoogleTest, so the fuzzer can use
// it.
#ifndef TESTS_FAULTS_SUPPORT_MOUNTED_H_
#define TESTS_FAULTS_SUPPORT_MOUNTED_H_

#include <ulibfs/ulibfs.h>

#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "ulibfs/base/failure.h"
#include "ulibfs/device/device.h"
#include "ulibfs/volume/mount_options.h"

namespace mssdfs {

// The result of a call of the C API. A failure is thrown.
int64_t Must(int64_t result);

template <typename T>
T Must(Result<T> result) {
  if (!result.ok()) throw std::runtime_error(Describe(result.error()));
  return result.Take();
}

// Bytes that differ, at every offset, from those of any other letter, and are never zero.
std::string Pattern(char letter, size_t count);

struct TreeEntry {
  bool operator==(const TreeEntry&) const = default;

  mode_t mode;
  nlink_t links;
  std::string content;  // or a link's target
  std::string acl = {};
};
using Tree = std::map<std::string, TreeEntry>;

// What must be the same again once everything has been deleted.
struct Space {
  bool operator==(const Space&) const = default;

  uint64_t free_memory_pages;
  uint64_t free_flash_pages;
  uint64_t inodes;
};
std::ostream& operator<<(std::ostream& out, const Space& space);

class Mounted {
 public:
  // With no thread and no cache, a call makes the same requests of the device every time. With no
  // seals, damage meets only the checks of structure, as it does in what has just been written.
  static inline const MountOptions kPredictable{
      .cache_bytes = 0, .background = false, .seal_seconds = 0};
  static inline const MountOptions kSealing{.cache_bytes = 0, .background = false};

  static Result<ulibfs_volume*> Try(Device device, const MountOptions& options = kPredictable);

  explicit Mounted(ulibfs_volume* volume);
  explicit Mounted(Device device, const MountOptions& options = kPredictable)
      : Mounted(Must(Try(std::move(device), options))) {}
  explicit Mounted(const std::string& path) : Mounted(ulibfs_mount(path.c_str(), nullptr)) {}
  Mounted(const Mounted&) = delete;
  ~Mounted() { ulibfs_unmount(volume_); }

  operator ulibfs_volume*() const { return volume_; }

  int Open(const std::string& path, int flags = O_RDWR | O_CREAT) const;
  void WriteAt(int fd, std::string_view bytes, int64_t offset) const;
  std::string ReadAll(int fd) const;
  void WriteFile(const std::string& path, std::string_view bytes, int64_t offset = 0) const;
  std::string ReadFile(const std::string& path) const;
  // Paths that begin with `directory`, which is empty for the root.
  std::vector<std::string> List(const std::string& directory) const;
  Tree ReadTree(const std::string& directory = "") const;
  // Takes all the space there is, with data and then with metadata.
  void Fill() const;
  void Empty(const std::string& directory = "") const;
  // Moves all of it to flash, and returns how many pages that frees.
  uint64_t EvictMetadata() const;
  // It first frees what dead processes held.
  Space MeasureSpace() const;

 private:
  ulibfs_volume* const volume_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_MOUNTED_H_
