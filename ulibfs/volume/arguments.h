// The types of the requests' fields. The type says how a field crosses to a service.
#ifndef ULIBFS_VOLUME_ARGUMENTS_H_
#define ULIBFS_VOLUME_ARGUMENTS_H_

#include <fcntl.h>
#include <sys/types.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "ulibfs/check/scrub/scrub_step.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {

// One of the volume's descriptors. A service replaces the client's number with its own.
struct Descriptor {
  Descriptor() = default;
  Descriptor(int fd) : number(fd) {}       // NOLINT(google-explicit-constructor)
  operator int() const { return number; }  // NOLINT(google-explicit-constructor)

  int number = -1;
};

// Stands for one inode for as long as that exists. See ulibfs_identify.
enum class FileId : uint64_t { kRoot = ULIBFS_ROOT_ID };

// The file that a request is about.
struct Target {
  enum class Kind : uint8_t { kPath, kOpenFile, kInode };

  // As in the *at family of calls.
  static Target At(int dirfd, const char* path, int flags = 0) {
    return {Kind::kPath, dirfd, {}, path, flags};
  }
  static Target Path(const char* path, int flags = 0) { return At(AT_FDCWD, path, flags); }
  // As in fchmod and its like.
  static Target OpenFile(int fd) { return {Kind::kOpenFile, fd, {}, "", AT_EMPTY_PATH}; }
  // These two need no descriptor, and no right to the directories above. They are ESTALE once the
  // inode is deleted.
  static Target Inode(FileId id) { return In(id, "", AT_EMPTY_PATH); }
  static Target In(FileId directory, const char* name, int flags = 0) {
    return {Kind::kInode, -1, directory, name, flags};
  }

  Kind kind;
  Descriptor fd;  // where the path starts, unless that is `id`
  FileId id;
  const char* path;
  int flags;  // the call's AT_ flags
};

struct InBuffer {
  const void* data;
  size_t size;
};

// The request's result says how many bytes it stored here.
struct OutBuffer {
  void* data;
  size_t size;
};

// Linux moves no more than this in one call.
inline constexpr uint64_t kMaxTransfer = 0x7ffff000;

// Where a transfer starts: at an offset, or else at the open file's own, which it advances.
using Position = std::optional<off_t>;

// Whose a lock on a range of bytes is.
struct RangeOwner {
  enum class Kind : uint32_t {
    kProcess,   // the caller's process, as with F_SETLK
    kOpenFile,  // as with F_OFD_SETLK
    kNamed,     // a process that a server acts for. No close releases its locks.
  };

  Kind kind;
  // For kNamed: the process that others are shown, and the server's nonzero name for the owner.
  int32_t pid = 0;
  uint64_t name = 0;
};

// What a caller does if a lock is in its way.
enum class OnConflict : uint8_t {
  kFail,
  kWait,  // the request fails all the same, but counts as waiting until the next release
};

// Holds a process's open files and locks while exec replaces its program. It lasts for as long as
// any process has the kernel's descriptor `anchor`.
struct ExecTicket {
  int anchor;
  uint32_t client;
};

// A secret by which a service knows one set of descriptors.
using Token = std::array<uint64_t, 2>;

// ulibfs_volume_info, with its texts in place of pointers to them.
struct ServedVolumeInfo {
  ulibfs_volume_info figures;
  std::array<char, 16> durability;
  std::array<char, 16> back_end;
};

struct LeaseTerms {
  bool is_new;     // until now no process had the lease for this copy
  bool wal_index;  // other copies may have it too, since SQLite's locks keep them in step
};

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_ARGUMENTS_H_
