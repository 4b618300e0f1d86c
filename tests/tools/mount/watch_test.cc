// What inotify on a mount reports of another client's changes.
#include <poll.h>
#include <sys/inotify.h>
#include <sys/mount.h>
#include <sys/wait.h>

#include <array>
#include <chrono>
#include <fstream>
#include <future>

#include "tests/tools/mount/fuse_mount.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {
namespace {

using Reports = std::vector<std::string>;

void StopAndWait(pid_t child) {
  EXPECT_EQ(kill(child, SIGSTOP), 0);
  EXPECT_EQ(waitpid(child, nullptr, WUNTRACED), child);
}

class Inotify {
 public:
  explicit Inotify(const std::string& path) { EXPECT_GE(Watch(path), 0); }

  // Waits for `count` events, and gives fewer if they do not come.
  Reports Next(size_t count) const {
    constexpr int kPatienceMilliseconds = 10'000;
    Reports reports;
    for (pollfd source{fd_.get(), POLLIN, 0};
         reports.size() < count && poll(&source, 1, kPatienceMilliseconds) == 1;) {
      alignas(inotify_event) std::array<char, 4096> bytes{};
      const ssize_t end = read(fd_.get(), bytes.data(), bytes.size());
      for (ssize_t at = 0; at < end;) {
        const auto& event = *reinterpret_cast<const inotify_event*>(bytes.data() + at);
        Describe(event, reports);
        at += static_cast<ssize_t>(sizeof(event) + event.len);
      }
    }
    return reports;
  }

 private:
  static constexpr std::array<std::pair<uint32_t, const char*>, 9> kKinds = {
      {{IN_MODIFY, "modify"},
       {IN_ATTRIB, "attrib"},
       {IN_CLOSE_WRITE, "close"},
       {IN_MOVED_FROM, "from"},
       {IN_MOVED_TO, "to"},
       {IN_CREATE, "create"},
       {IN_DELETE, "delete"},
       {IN_DELETE_SELF, "deleted"},
       {IN_MOVE_SELF, "moved"}}};

  int Watch(const std::string& path) const {
    return inotify_add_watch(fd_.get(), path.c_str(), IN_ALL_EVENTS);
  }
  static void Describe(const inotify_event& event, Reports& reports) {
    const std::string name =
        event.len == 0 ? ""
                       : std::string(" ") + event.name + ((event.mask & IN_ISDIR) != 0 ? "/" : "");
    for (const auto& [bit, kind] : kKinds) {
      if ((event.mask & bit) != 0) reports.push_back(kind + name);
    }
  }

  const UniqueFd fd_{inotify_init1(IN_CLOEXEC)};
};

TEST_P(FuseMount, AWatchedDirectoryReportsItsFiles) {
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  volume_.WriteFile("d/old", "bytes");
  const Inotify watcher(Path("d"));
  const int fd = volume_.Open("d/new");
  volume_.WriteAt(fd, "bytes", 0);
  ASSERT_OK(ulibfs_close(volume_, fd));
  ASSERT_OK(ulibfs_chmod(volume_, "d/old", 0));
  ASSERT_OK(ulibfs_rename(volume_, "d/new", "d/old"));
  ASSERT_OK(ulibfs_chmod(volume_, "d/old", 0600));
  ASSERT_OK(ulibfs_symlink(volume_, "old", "d/link"));
  ASSERT_OK(ulibfs_unlink(volume_, "d/link"));
  ASSERT_OK(ulibfs_rename(volume_, "d/old", "outside"));
  ASSERT_OK(ulibfs_chmod(volume_, "outside", 0644));
  ASSERT_OK(ulibfs_rename(volume_, "outside", "d/back"));
  EXPECT_EQ(watcher.Next(11),
            (Reports{"create new", "modify new", "close new", "attrib old", "from new", "to old",
                     "attrib old", "create link", "delete link", "from old", "to back"}));
}

TEST_P(FuseMount, AWatchedDirectoryIsFollowedUntilItsDeletion) {
  ASSERT_OK(ulibfs_mkdir(volume_, "above", 0755));
  ASSERT_OK(ulibfs_mkdir(volume_, "above/d", 0755));
  const Inotify watcher(Path("above/d"));
  ASSERT_OK(ulibfs_mkdir(volume_, "above/d/inner", 0755));
  ASSERT_OK(ulibfs_rename(volume_, "above", "renamed"));
  ASSERT_OK(ulibfs_chmod(volume_, "renamed/d/inner", 0700));
  ASSERT_OK(ulibfs_rename(volume_, "renamed/d", "d"));
  ASSERT_OK(ulibfs_rmdir(volume_, "d/inner"));
  ASSERT_OK(ulibfs_chmod(volume_, "d", 0700));
  ASSERT_OK(ulibfs_rmdir(volume_, "d"));
  EXPECT_EQ(watcher.Next(6), (Reports{"create inner/", "attrib inner/", "moved", "delete inner/",
                                      "attrib", "deleted"}));
}

TEST_P(FuseMount, AWatchedFileReportsItself) {
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  volume_.WriteFile("file", "bytes");
  const Inotify watcher(Path("file"));
  ASSERT_OK(ulibfs_rename(volume_, "file", "d/file"));
  const int fd = volume_.Open("d/file");
  volume_.WriteAt(fd, "more", 5);
  ASSERT_OK(ulibfs_close(volume_, fd));
  ASSERT_OK(ulibfs_link(volume_, "d/file", "d/second"));
  EXPECT_EQ(watcher.Next(4), (Reports{"moved", "modify", "close", "attrib"}));
  ASSERT_OK(ulibfs_unlink(volume_, "d/second"));
  EXPECT_EQ(watcher.Next(1), Reports{"attrib"});
  ASSERT_OK(ulibfs_unlink(volume_, "d/file"));
  EXPECT_EQ(watcher.Next(2), (Reports{"attrib", "deleted"}));
}

TEST_P(FuseMount, AnExchangeIsReportedAndSwapsTheNames) {
  volume_.WriteFile("a", "bytes");
  ASSERT_OK(ulibfs_mkdir(volume_, "b", 0755));
  const Inotify watcher(Path(""));
  ASSERT_OK(ulibfs_renameat2(volume_, AT_FDCWD, "a", AT_FDCWD, "b", RENAME_EXCHANGE));
  ASSERT_OK(ulibfs_chmod(volume_, "a", 0700));
  ASSERT_OK(ulibfs_chmod(volume_, "b", 0600));
  EXPECT_EQ(watcher.Next(6),
            (Reports{"from a", "to b", "from b/", "to a/", "attrib a/", "attrib b"}));
  EXPECT_EQ(ReadAt(Open("b"), 9, 0), "bytes");
}

TEST_P(FuseMount, AWatcherKnowsTheNamesThatItsOwnMountHasChanged) {
  volume_.WriteFile("gone", "bytes");
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  ASSERT_OK(ulibfs_link(volume_, "gone", "d/kept"));
  const Inotify watcher(Path(""));
  ASSERT_OK(unlink(Path("gone").c_str()));
  ASSERT_OK(mknod(Path("made").c_str(), S_IFREG | 0644, 0));
  ASSERT_OK(ulibfs_chmod(volume_, "d/kept", 0600));
  ASSERT_OK(ulibfs_chmod(volume_, "made", 0600));
  EXPECT_EQ(watcher.Next(3), (Reports{"delete gone", "create made", "attrib made"}));
}

TEST_P(FuseMount, ABurstOfChangesIsReportedInOrder) {
  const Inotify watcher(Path(""));
  Reports expected;
  for (int round = 0; round < 500; round++) {
    const std::string name = std::to_string(round % 3);
    const int fd = volume_.Open(name);
    volume_.WriteAt(fd, "bytes", 0);
    ASSERT_OK(ulibfs_close(volume_, fd));
    ASSERT_OK(ulibfs_unlink(volume_, name.c_str()));
    for (const char* kind : {"create ", "modify ", "close ", "delete "})
      expected.push_back(kind + name);
  }
  EXPECT_EQ(watcher.Next(expected.size()), expected);
}

// The server is stopped meanwhile, so each echo meets a volume that has moved on.
TEST_P(FuseMount, LateEchoesChangeNothing) {
  volume_.WriteFile("file", "old");
  const Inotify watcher(Path(""));
  StopAndWait(server_->pid());
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  const int fd = volume_.Open("file");
  volume_.WriteAt(fd, "new", 0);
  const struct stat before = volume_.Stat("file");
  ASSERT_OK(kill(server_->pid(), SIGCONT));
  EXPECT_EQ(watcher.Next(3), (Reports{"delete file", "create file", "modify file"}));

  struct stat shown = {};
  ASSERT_OK(stat(Path("file").c_str(), &shown));
  for (const struct stat& after : {shown, volume_.Stat("file")}) {
    EXPECT_EQ(after.st_ino, before.st_ino);
    EXPECT_EQ(after.st_mode, before.st_mode);
    EXPECT_EQ(after.st_nlink, 1);
    EXPECT_EQ(after.st_mtim.tv_nsec, before.st_mtim.tv_nsec);
    EXPECT_EQ(after.st_ctim.tv_nsec, before.st_ctim.tv_nsec);
  }
  EXPECT_EQ(ReadAt(Open("file"), 9, 0), "new");
  EXPECT_EQ(volume_.List("."), std::vector<std::string>{"file"});
}

TEST_P(FuseMount, AnEchoStaysOutOfAFileSystemThatCoversItsDirectory) {
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  volume_.WriteFile("d/file", "bytes");
  const Inotify watcher(Path("d"));
  if (mount("cover", Path("d").c_str(), "tmpfs", 0, nullptr) != 0) GTEST_SKIP() << "needs root";
  std::ofstream(Path("d/file")) << "another";
  EXPECT_EQ(ulibfs_unlink(volume_, "d/file"), 0);
  EXPECT_EQ(access(Path("d/file").c_str(), F_OK), 0);
  EXPECT_EQ(umount(Path("d").c_str()), 0);
}

TEST_P(FuseMount, AWatchThatWasAddedWhileTheMountWasAloneIsFound) {
  volume_.Unmount();
  // The server begins to cache at a request, once it has been alone for a while.
  for (int looks = 0; looks < 4; looks++) {
    usleep(300'000);
    ASSERT_OK(access(Path("").c_str(), R_OK));
  }
  const Inotify watcher(Path(""));
  volume_.Remount();
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  EXPECT_EQ(watcher.Next(1), Reports{"create d/"});
}

TEST_P(FuseMount, NobodyPaysOnceTheLastWatchHasEnded) {
  // A change waits a second for a stopped server that wants to hear of it. It waits for good for
  // one that has been stopped with a lock, so another thread makes it.
  const auto change_waits = [&] {
    StopAndWait(server_->pid());
    auto change = std::async(std::launch::async, [&] { return ulibfs_chmod(volume_, ".", 0755); });
    const bool waits =
        change.wait_for(std::chrono::milliseconds(900)) == std::future_status::timeout;
    EXPECT_EQ(kill(server_->pid(), SIGCONT), 0);
    EXPECT_EQ(change.get(), 0);
    return waits;
  };
  {
    const Inotify watcher(Path(""));
    // A watch that lives on outlasts the server's checks.
    sleep(2);
    ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
    EXPECT_EQ(watcher.Next(1), Reports{"create d/"});
    EXPECT_TRUE(change_waits());
  }
  EXPECT_TRUE(Eventually([&] { return !change_waits(); }));
}

}  // namespace
}  // namespace mssdfs
