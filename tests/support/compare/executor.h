// Runs calls on a volume or on the kernel's file system, through the same code.
#ifndef TESTS_SUPPORT_COMPARE_EXECUTOR_H_
#define TESTS_SUPPORT_COMPARE_EXECUTOR_H_

#include <array>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tests/support/compare/call.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
inline namespace test {

// Calls change the process's umask and, with Become, its user. The destructor restores both.
class Executor {
 public:
  explicit Executor(Mount& mount) : Executor(&mount) {}
  // Runs calls on the kernel, after making `directory` this process's root for good: no path or
  // link can then lead outside it. Throws if it cannot.
  static Executor ConfinedTo(const std::string& directory);
  Executor(const Executor&) = delete;
  ~Executor();

  Outcome Run(const Call& call);

 private:
  explicit Executor(Mount* mount);

  static Outcome Returned(int64_t result) { return {result < 0 ? -errno : result}; }
  int Fd(int slot) const { return slot == kCurrentDirectory ? AT_FDCWD : fds_[slot]; }

  // executor.cc
  Outcome RunOnDescriptor(const Call& call);
  Outcome Open(const Call& call);
  Outcome Keep(int fd, int slot);
  Outcome Lock(const Call& call);
  void CloseAll();
  void Become(uid_t real, uid_t effective);

  // execute_data.cc
  Outcome RunOnData(const Call& call);
  Outcome Read(const Call& call);
  Outcome Write(const Call& call);
  Outcome Seek(const Call& call);
  Outcome Allocate(const Call& call);
  std::string DigestOfFile(const std::string& path, int64_t size);

  // execute_attributes.cc
  Outcome RunOnAttributes(const Call& call);
  Outcome Statx(const Call& call);
  Outcome SetTimes(const Call& call);
  Outcome Describe(int result, const struct stat& status) const;

  // execute_xattrs.cc
  Outcome RunOnXattrs(const Call& call);
  std::string DescribeXattrs(const std::string& path);

  // execute_names.cc
  Outcome RunOnName(const Call& call);
  Outcome Link(const Call& call);
  Outcome List(DIR* stream);
  void Snapshot(const std::string& path, std::map<ino_t, std::string>& first_names,
                std::string& lines);
  int RemoveContents(int parent, const std::string& name);

  Mount* const mount_;  // null for the kernel
  std::array<int, kSlots> fds_;
  // Modification times that a file system is free to have kept or replaced.
  std::set<int64_t> unspecified_times_;
  const mode_t first_umask_;
  const uid_t first_user_ = geteuid();
  const gid_t first_group_ = getegid();
  std::vector<gid_t> first_groups_;
  bool changed_user_ = false;
};

// Within an Executor: the C library's function, or its namesake on the volume.
#define FS(function, ...) \
  (mount_ != nullptr ? ulibfs_##function(*mount_, __VA_ARGS__) : ::function(__VA_ARGS__))

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_COMPARE_EXECUTOR_H_
