#include "tests/support/compare/executor.h"

#include <grp.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/syscall.h>

#include <fstream>
#include <system_error>
#include <utility>

namespace mssdfs {
inline namespace test {
namespace {

// Above any number that open() or F_DUPFD will choose.
constexpr int kFirstDup2Fd = 200;

void Require(bool succeeded, const char* what) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), what);
}

void WriteSetting(const char* path, const std::string& value) {
  Require(static_cast<bool>(std::ofstream(path) << value << std::flush), path);
}

// An ordinary user may chroot inside a user namespace, where it keeps its own numbers.
void EnterUserNamespace() {
  const std::string user = std::to_string(geteuid());
  const std::string group = std::to_string(getegid());
  Require(unshare(CLONE_NEWUSER) == 0, "unshare");
  WriteSetting("/proc/self/setgroups", "deny");
  WriteSetting("/proc/self/uid_map", user + " " + user + " 1");
  WriteSetting("/proc/self/gid_map", group + " " + group + " 1");
}

void DropCapabilities() {
  __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {};
  Require(syscall(SYS_capset, &header, none) == 0, "capset");
}

}  // namespace

Executor Executor::ConfinedTo(const std::string& directory) {
  const bool root = geteuid() == 0;
  if (!root) EnterUserNamespace();
  Require(chroot(directory.c_str()) == 0 && chdir("/") == 0, "chroot");
  if (!root) DropCapabilities();
  return Executor(nullptr);
}

Executor::Executor(Mount* mount) : mount_(mount), first_umask_(umask(022)) {
  fds_.fill(-1);
  first_groups_.resize(getgroups(0, nullptr));
  Require(getgroups(first_groups_.size(), first_groups_.data()) >= 0, "getgroups");
  if (mount_ != nullptr) ulibfs_umask(*mount_, 022);
}

Executor::~Executor() {
  umask(first_umask_);
  if (!changed_user_) return;
  EXPECT_EQ(setresuid(first_user_, first_user_, first_user_), 0);
  EXPECT_EQ(setresgid(first_group_, first_group_, first_group_), 0);
  EXPECT_EQ(setgroups(first_groups_.size(), first_groups_.data()), 0);
}

Outcome Executor::Run(const Call& call) {
  if (call.op <= Op::kFlock) return RunOnDescriptor(call);
  if (call.op <= Op::kFdatasync) return RunOnData(call);
  if (call.op <= Op::kUmask) return RunOnAttributes(call);
  if (call.op <= Op::kFremovexattr) return RunOnXattrs(call);
  if (call.op <= Op::kListFd) return RunOnName(call);
  Outcome outcome;
  if (call.op == Op::kBecome) {
    Become(call.offset, call.length);
  } else if (call.op == Op::kSnapshot) {
    std::map<ino_t, std::string> first_names;
    Snapshot("", first_names, outcome.detail);
  } else if (call.op == Op::kRemount && mount_ != nullptr) {
    outcome.detail = mount_->RemountAndCheck();  // which has to close the descriptors itself
    fds_.fill(-1);
  } else {
    CloseAll();
    if (call.op == Op::kRemoveAll) outcome.result = RemoveContents(AT_FDCWD, "/");
  }
  return outcome;
}

Outcome Executor::RunOnDescriptor(const Call& call) {
  const int fd = Fd(call.slot);
  switch (call.op) {
    case Op::kClose:
      return Returned(FS(close, std::exchange(fds_[call.slot], -1)));
    case Op::kDup:
      return Keep(FS(dup, fd), call.other_slot);
    case Op::kDup2: {
      const int open_fd = Fd(call.other_slot);
      return Keep(FS(dup2, fd, open_fd >= 0 ? open_fd : kFirstDup2Fd + call.other_slot),
                  call.other_slot);
    }
    case Op::kFcntl: {
      const int result = FS(fcntl, fd, call.flags, call.mode);
      if (call.flags == F_DUPFD || call.flags == F_DUPFD_CLOEXEC) {
        Outcome outcome = Keep(result, call.other_slot);
        if (result >= 0 && result < static_cast<int>(call.mode)) outcome.detail = "too low";
        return outcome;
      }
      const bool status_flags = call.flags == F_GETFL && result >= 0;
      return Returned(status_flags ? result & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_PATH)
                                   : result);
    }
    case Op::kLock:
      return Lock(call);
    case Op::kFlock:
      return Returned(FS(flock, fd, call.flags));
    default:
      return Open(call);
  }
}

Outcome Executor::Open(const Call& call) {
  const char* path = call.path.c_str();
  int flags = call.op == Op::kCreat ? O_CREAT | O_WRONLY | O_TRUNC : call.flags;
  struct stat status = {};
  const bool exists = FS(fstatat, Fd(call.slot), path, &status, 0) == 0;
  // The kernel would really open a FIFO or a device.
  if (exists && (flags & O_PATH) == 0 &&
      (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode) || S_ISBLK(status.st_mode))) {
    return {-ENXIO};
  }
  // Whether O_CREAT may open another user's file is the host's choice: fs.protected_regular.
  if ((flags & (O_CREAT | O_EXCL)) == O_CREAT && exists && !S_ISDIR(status.st_mode) &&
      status.st_uid != geteuid()) {
    return Keep(FS(openat, Fd(call.slot), path, flags & ~O_CREAT, 0), call.other_slot);
  }
  if (call.op == Op::kCreat) return Keep(FS(creat, path, call.mode), call.other_slot);
  if (call.op == Op::kOpen) return Keep(FS(open, path, flags, call.mode), call.other_slot);
  return Keep(FS(openat, Fd(call.slot), path, flags, call.mode), call.other_slot);
}

Outcome Executor::Keep(int fd, int slot) {
  if (fd < 0) return Returned(fd);
  const int replaced = std::exchange(fds_[slot], fd);
  if (replaced >= 0 && replaced != fd && FS(close, replaced) != 0) return Returned(-1);
  struct stat status = {};
  return Describe(FS(fstat, fd, &status), status);
}

Outcome Executor::Lock(const Call& call) {
  struct flock range = {};
  range.l_type = static_cast<int16_t>(call.mode);
  range.l_whence = SEEK_SET;
  range.l_start = call.offset;
  range.l_len = call.length;
  Outcome outcome = Returned(FS(fcntl, Fd(call.slot), call.flags, &range));
  // Which of several conflicting locks is reported is not specified.
  outcome.detail = range.l_type == F_UNLCK ? "unlocked" : "locked";
  return outcome;
}

void Executor::CloseAll() {
  for (int& fd : fds_) {
    if (fd < 0) continue;
    EXPECT_EQ(FS(close, std::exchange(fd, -1)), 0);
  }
}

void Executor::Become(uid_t real, uid_t effective) {
  changed_user_ = true;
  Require(setresuid(0, 0, 0) == 0 && setgroups(effective >= kUsers[2] ? 1 : 0, &kTeam) == 0 &&
              setresgid(real, effective, 0) == 0 && setresuid(real, effective, 0) == 0,
          "setresuid");
  if (mount_ != nullptr) Require(ulibfs_refresh_credentials(*mount_) == 0, "refresh_credentials");
}

}  // namespace test
}  // namespace mssdfs
