#include "tests/tools/mount/fuse_mount.h"

#include <linux/magic.h>

namespace mssdfs {

bool Eventually(const std::function<bool()>& condition) {
  for (int tries = 0; tries < 30'000; tries++) {
    if (condition()) return true;
    usleep(2000);
  }
  return false;
}

void FuseMount::SetUp() {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  server_ = std::make_unique<Child>([&] {
    execl(MSSDFS_COMMAND, "mssdfs", "mount", volume_.path().c_str(), Path("").c_str(),
          "--foreground", nullptr);
  });
  ASSERT_TRUE(Eventually([&] {
    struct statfs figures = {};
    return statfs(Path("").c_str(), &figures) == 0 && figures.f_type == FUSE_SUPER_MAGIC;
  }));
}

void FuseMount::TearDown() {
  for (const int fd : open_) close(fd);
  if (server_ == nullptr) return;
  Child unmount([&] { execlp("fusermount3", "fusermount3", "-uz", Path("").c_str(), nullptr); });
  EXPECT_EQ(unmount.Wait(), 0);
  EXPECT_EQ(server_->Wait(), 0);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

int FuseMount::Open(const std::string& name, int flags) {
  const int fd = open(Path(name).c_str(), flags, 0644);
  EXPECT_GE(fd, 0) << name << ": " << strerrorname_np(errno);
  open_.insert(fd);
  return fd;
}

void FuseMount::Close(int fd) {
  EXPECT_EQ(close(fd), 0);
  open_.erase(fd);
}

std::string FuseMount::ReadAt(int fd, size_t count, off_t offset) {
  std::string bytes(count, '?');
  bytes.resize(std::max<ssize_t>(pread(fd, bytes.data(), count, offset), 0));
  return bytes;
}

INSTANTIATE_TEST_SUITE_P(, FuseMount, testing::Bool(),
                         [](const auto& test) { return test.param ? "Strict" : "Sync"; });

}  // namespace mssdfs
