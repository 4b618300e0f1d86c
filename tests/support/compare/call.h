// A file-system call as a value, and what came of it.
#ifndef TESTS_SUPPORT_COMPARE_CALL_H_
#define TESTS_SUPPORT_COMPARE_CALL_H_

#include <sys/types.h>

#include <cstdint>
#include <string>

namespace mssdfs {
inline namespace test {

// Each is its POSIX namesake, but for these:
//   Lock        fcntl with a lock command
//   List        opendir, readdir, telldir, seekdir, rewinddir, dirfd and closedir
//   ListFd      the same through fdopendir
//   Become      changes the real and the effective user
//   Snapshot    describes the whole tree, a line for each name
//   Remount     closes every descriptor, and says what fsck finds on a volume
//   RemoveAll   closes every descriptor and empties the root
// clang-format off
#define MSSDFS_OPS(X) \
  X(Open) X(Openat) X(Creat) X(Close) X(Dup) X(Dup2) X(Fcntl) X(Lock) X(Flock) \
  X(Read) X(Pread) X(Readv) X(Preadv) X(PreadView) X(Write) X(Pwrite) X(Writev) X(Pwritev) \
  X(Lseek) X(Truncate) X(Ftruncate) X(Fallocate) X(Fsync) X(Fdatasync) \
  X(Stat) X(Lstat) X(Fstat) X(Fstatat) X(Statx) \
  X(Statfs) X(Fstatfs) X(Statvfs) X(Fstatvfs) \
  X(Access) X(Faccessat) X(Chmod) X(Fchmod) X(Fchmodat) X(Chown) X(Lchown) X(Fchown) X(Fchownat) \
  X(Utimensat) X(Futimens) X(Umask) \
  X(Setxattr) X(Lsetxattr) X(Fsetxattr) X(Getxattr) X(Lgetxattr) X(Fgetxattr) \
  X(Listxattr) X(Llistxattr) X(Flistxattr) X(Removexattr) X(Lremovexattr) X(Fremovexattr) \
  X(Mknod) X(Mknodat) X(Mkfifo) X(Mkfifoat) \
  X(Mkdir) X(Mkdirat) X(Rmdir) X(Unlink) X(Unlinkat) X(Link) X(Linkat) X(Symlink) X(Symlinkat) \
  X(Readlink) X(Readlinkat) X(Rename) X(Renameat) X(Renameat2) X(List) X(ListFd) \
  X(Become) X(Snapshot) X(Remount) X(RemoveAll)
// clang-format on

enum class Op {
#define MSSDFS_ENUMERATE(name) k##name,
  MSSDFS_OPS(MSSDFS_ENUMERATE)
#undef MSSDFS_ENUMERATE
};

inline constexpr int kOpCount = static_cast<int>(Op::kRemoveAll) + 1;

const char* NameOf(Op op);

// Calls name descriptors by slot, since their numbers differ between file systems.
inline constexpr int kSlots = 10;
inline constexpr int kCurrentDirectory = -1;

// Times before this were set by a call, and later ones by the clock.
inline constexpr int64_t kExplicitTimesEnd = 1'000'000'000;

// Become makes a user's primary group the one of the same number. The last two share kTeam.
inline constexpr uid_t kUsers[] = {0, 61001, 61002, 61003};
inline constexpr gid_t kTeam = 61000;

struct Call {
  Op op;
  int slot = kCurrentDirectory;  // the descriptor, or the directory of `path`
  std::string path = {};
  int other_slot = kCurrentDirectory;  // takes a new descriptor, or the directory of `other_path`
  std::string other_path = {};         // a new name, a link's target, or an attribute's name
  int flags = 0;                       // or the command, or whence
  uint32_t mode = 0;                   // or the argument of fcntl, or the type of a lock
  int64_t offset = 0;                  // or the owner, the real user, or the access time
  int64_t length = 0;                  // or the group, the effective user, or the modification time
  uint64_t seed = 0;                   // of the bytes to write, and of how vectors divide them

  std::string ToString() const;
};

// Holds only what every correct file system agrees on.
struct Outcome {
  int64_t result = 0;  // negative: minus errno
  std::string detail = {};

  bool operator==(const Outcome&) const = default;
  std::string ToString() const;
};

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_COMPARE_CALL_H_
