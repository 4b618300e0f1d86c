// What `mssdfs run` refuses. Unlike the others, these tests pass only on a volume.
#include <linux/close_range.h>
#include <linux/kcmp.h>
#include <linux/openat2.h>
#include <linux/sched.h>
#include <sched.h>
#include <sys/fanotify.h>
#include <sys/inotify.h>
#include <sys/mount.h>

#include <csignal>
#include <thread>
#include <vector>

#include "tests/ulibfs/preload/calls/calls.h"
#include "ulibfs/preload/call_numbers.h"

namespace mssdfs {
namespace {

TEST(Refusals, NeverSayThatAFileIsAbsent) {
  const int fd = Create("present");
  const OtherDirectory other;
  const std::string host = other / "";
  const std::string absolute = std::filesystem::absolute("present");
  const std::string link = other / "link";
  std::filesystem::create_symlink(absolute, link);
  std::array<char, 256> buffer{};
  char* const out = buffer.data();
  const int watcher = inotify_init();
  for (const char* path : {"present", absolute.c_str(), link.c_str()}) {
    SCOPED_TRACE(path);
    const auto at = [&](long number, auto... rest) {
      return ErrnoOf(syscall(number, AT_FDCWD, path, rest...));
    };
    EXPECT_EQ(ErrnoOf(inotify_add_watch(watcher, path, IN_MODIFY)), ENOSPC);
    EXPECT_EQ(at(SYS_name_to_handle_at, out, out, AT_SYMLINK_FOLLOW), EOPNOTSUPP);
    // The kernel sees a link first, and may have its own reasons to refuse these.
    if (path == link) continue;
    EXPECT_EQ(at(preload::kFileGetattr, out, 24, 0), EOPNOTSUPP);
    EXPECT_EQ(at(preload::kFileSetattr, out, 24, 0), EOPNOTSUPP);
    EXPECT_EQ(at(SYS_open_tree, 0), ENOSYS);
    EXPECT_EQ(ErrnoOf(umount(path)), EINVAL);
    EXPECT_EQ(at(preload::kOpenTreeAttr, 0, nullptr, 0), ENOSYS);
    EXPECT_EQ(at(SYS_fspick, 0), ENOSYS);
    EXPECT_EQ(at(SYS_mount_setattr, 0, out, 32), ENOSYS);
    EXPECT_EQ(at(SYS_move_mount, AT_FDCWD, host.c_str(), 0), ENOSYS);
    EXPECT_EQ(ErrnoOf(fanotify_mark(-1, FAN_MARK_ADD, FAN_MODIFY, AT_FDCWD, path)), EOPNOTSUPP);
    EXPECT_EQ(ErrnoOf(mount("none", path, "tmpfs", 0, nullptr)), EPERM);
    EXPECT_EQ(ErrnoOf(mount(path, host.c_str(), nullptr, MS_BIND, nullptr)), EPERM);
    EXPECT_EQ(ErrnoOf(syscall(SYS_quotactl, 0, path, 0, nullptr)), ENOTBLK);
  }
  EXPECT_EQ(ErrnoOf(syscall(preload::kFileGetattr, fd, "", out, 24, AT_EMPTY_PATH)), EOPNOTSUPP);
  EXPECT_EQ(ErrnoOf(syscall(preload::kCachestat, fd, out, out, 0)), EOPNOTSUPP);
  EXPECT_EQ(ErrnoOf(syscall(SYS_kcmp, getpid(), getpid(), KCMP_FILE, fd, Create("other"))), ENOSYS);
  const open_how in_root = {O_RDONLY, 0, RESOLVE_IN_ROOT};
  EXPECT_EQ(ErrnoOf(syscall(SYS_openat2, AT_FDCWD, "/present", &in_root, sizeof(in_root))), ENOSYS);
}

TEST(Refusals, StillTellWhatIsAbsentAndLeaveTheHostAlone) {
  EXPECT_EQ(ErrnoOf(syscall(SYS_open_tree, AT_FDCWD, "absent", 0)), ENOENT);
  const OtherDirectory other;
  ASSERT_EQ(symlink((other / "").c_str(), "way out"), 0);
  EXPECT_GT(inotify_add_watch(inotify_init(), "way out", IN_CREATE), 0);
}

TEST(Refusals, CoverEveryCallThatIsNewerThanTheTable) {
  for (int number = preload::kUprobe; number < 600; number++) {
    if (preload::IsKnownCall(number)) continue;
    EXPECT_EQ(ErrnoOf(syscall(number, -1, "present", 0, 0, 0, 0)), ENOSYS) << number;
  }
}

TEST(Refusals, KeepThePrefixInPlace) {
  const OtherDirectory other;
  EXPECT_EQ(ErrnoOf(rename(std::filesystem::current_path().c_str(), (other / "x").c_str())), EBUSY);
}

TEST(Refusals, CoverEveryCloneThatSharesAPart) {
  std::vector<char> stack(1 << 20);
  char* const top = stack.data() + stack.size();
  constexpr int kThread = CLONE_VM | CLONE_THREAD | CLONE_SIGHAND;
  constexpr int kSpawn = CLONE_VM | CLONE_VFORK;
  for (const int flags :
       {CLONE_VM, CLONE_FILES, CLONE_FS, CLONE_VM | CLONE_FILES, CLONE_VM | CLONE_FS,
        CLONE_VM | CLONE_FILES | CLONE_FS, kSpawn | CLONE_FILES, kSpawn | CLONE_FS,
        kSpawn | CLONE_SIGHAND, kThread | CLONE_SETTLS | CLONE_FILES,
        kThread | CLONE_SETTLS | CLONE_FS, kThread | CLONE_FILES | CLONE_FS}) {
    SCOPED_TRACE(testing::Message() << std::hex << flags);
    ASSERT_EQ(ErrnoOf(clone([](void*) { return 0; }, top, flags, nullptr)), EINVAL);
    ASSERT_EQ(ErrnoOf(syscall(SYS_clone, flags, nullptr, nullptr, nullptr, nullptr)), EINVAL);
    clone_args arguments{};
    arguments.flags = flags;
    ASSERT_EQ(ErrnoOf(syscall(SYS_clone3, &arguments, sizeof(arguments))), EINVAL);
  }
  EXPECT_EQ(ErrnoOf(syscall(SYS_clone, SIGCHLD, top, nullptr, nullptr, nullptr)), EINVAL);
}

TEST(Refusals, CoverUnsharingFromOtherThreads) {
  const int fd = Create("shared");
  std::thread([fd] {
    EXPECT_EQ(ErrnoOf(unshare(CLONE_FILES)), EINVAL);
    EXPECT_EQ(ErrnoOf(unshare(CLONE_FS)), EINVAL);
    EXPECT_EQ(ErrnoOf(close_range(fd, fd, CLOSE_RANGE_UNSHARE)), EINVAL);
  }).join();
  EXPECT_EQ(write(fd, "x", 1), 1);
}

}  // namespace
}  // namespace mssdfs
