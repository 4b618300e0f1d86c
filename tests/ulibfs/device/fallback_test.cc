// The block path where io_uring is forbidden, or O_DIRECT is missing.
#include <gmock/gmock.h>
#include <linux/magic.h>

#include <thread>

#include "tests/support/child.h"
#include "tests/support/forbid.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "ulibfs/device/block/direct_io.h"

namespace mssdfs {
namespace {

class Fallback : public testing::Test {
 protected:
  void SetUp() override {
    struct statfs holder = {};
    ASSERT_EQ(statfs(directory_.path().c_str(), &holder), 0);
    if (holder.f_type == TMPFS_MAGIC) GTEST_SKIP() << "needs TMPDIR on a disk";
  }

  // Writes to flash in a restricted child that never unmounts, and reads it back in this process.
  void ExpectKeptDespite(const std::function<void()>& restrict, uint32_t fallbacks) const {
    const std::string bytes = Random().Bytes(3 * kMiB + 100);
    Child child([&] {
      restrict();
      Mount volume(images_.volume_path(), "cache=0");
      EXPECT_EQ(volume.Info().fallbacks & fallbacks, fallbacks);
      volume.WriteFile("/file", bytes);
      EXPECT_TRUE(SameBytes(volume.ReadFile("/file"), bytes));
      EXPECT_GE(volume.Placement().flash_bytes, 3u * kMiB);
      static ulibfs_volume* left_mounted = volume.Release();
      EXPECT_NE(left_mounted, nullptr);
    });
    ASSERT_EQ(child.Wait(), 0);
    Mount volume(images_.volume_path());
    EXPECT_TRUE(SameBytes(volume.ReadFile("/file"), bytes));
    EXPECT_EQ(volume.RemountAndCheck(), "");
  }

  const ScratchDirectory directory_;
  const TestImages images_{{.memory_bytes = 16 * kMiB,
                            .block_bytes = 8 * kMiB,
                            .split = 64 * kKiB,
                            .block_on_disk = true}};
};

TEST_F(Fallback, WhereNoRingCanBeMade) {
  ExpectKeptDespite([] { Forbid(SYS_io_uring_setup); }, ULIBFS_NO_IO_URING);
}

TEST_F(Fallback, WhereARingCannotBeEntered) {
  ExpectKeptDespite([] { Forbid(SYS_io_uring_enter); }, ULIBFS_NO_IO_URING);
}

TEST_F(Fallback, WhereTryingWouldKillTheProcess) {
  const auto restrict = [] {
    Forbid(SYS_io_uring_setup, SECCOMP_RET_KILL_PROCESS);
    setenv("ULIBFS_IO_URING", "off", 1);
  };
  ExpectKeptDespite(restrict, ULIBFS_NO_IO_URING);
}

TEST_F(Fallback, WithoutDirectIo) { ExpectKeptDespite(ForbidDirectIo, ULIBFS_NO_DIRECT_IO); }

TEST_F(Fallback, WithoutEither) {
  const auto restrict = [] {
    Forbid(SYS_io_uring_setup);
    ForbidDirectIo();
  };
  ExpectKeptDespite(restrict, ULIBFS_NO_IO_URING | ULIBFS_NO_DIRECT_IO);
}

TEST_F(Fallback, AWriteWaitsForItsFlushAndNoneSucceedsOnceThePageCacheHasLostOne) {
  Child child([&] {
    Forbid(SYS_io_uring_setup);
    ForbidDirectIo();
    Mount volume(images_.volume_path(), "background=off");
    const std::string old_bytes(64 * kKiB, 'o');
    const std::string new_bytes(64 * kKiB, 'n');
    volume.WriteFile("/file", old_bytes);
    const int fd = volume.Open("/file");
    const auto write = [&] { return ulibfs_pwrite(volume, fd, new_bytes.data(), 64 * kKiB, 0); };
    std::thread([&] {
      Forbid(SYS_fdatasync, SECCOMP_RET_ERRNO | EIO);
      EXPECT_ERRNO(write(), EIO);
    }).join();
    EXPECT_ERRNO(write(), EIO);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("mount the volume again"));
    volume.Remount();
    EXPECT_TRUE(SameBytes(volume.ReadFile("/file"), old_bytes));
    volume.WriteFile("/file", new_bytes);
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(Fallback, ATransferThatIsRefusedGoesThroughThePageCache) {
  const int fd = open((directory_.path() + "/file").c_str(), O_RDWR | O_CREAT, 0600);
  StartDirectIo(fd);
  const auto misaligned = [&] { return pwrite(fd, "abc", 3, 1); };
  if (misaligned() >= 0) GTEST_SKIP() << "needs a file system whose O_DIRECT wants alignment";
  EXPECT_EQ(TransferOrFallBack(fd, misaligned), 3);
  EXPECT_FALSE(UsesDirectIo(fd));
  close(fd);
}

}  // namespace
}  // namespace mssdfs
