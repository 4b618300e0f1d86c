// The file system that holds the images fills up.
#include <gmock/gmock.h>
#include <sched.h>
#include <sys/mount.h>

#include <filesystem>
#include <fstream>

#include "tests/faults/support/mounted.h"
#include "tests/support/namespaces.h"
#include "tests/support/scratch.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

constexpr int kNotPermitted = 77;

bool EnterOwnMountNamespace() {
  return EnterNamespaces(CLONE_NEWNS) &&
         mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0;
}

class FullHost : public testing::Test {
 protected:
  // Runs `body` in a child, which alone sees a tmpfs of 32 MiB at the scratch directory.
  void OnSmallTmpfs(const std::function<void()>& body) {
    Child child([&] {
      if (!EnterOwnMountNamespace() ||
          mount("small", host_.path().c_str(), "tmpfs", 0, "size=32m") != 0) {
        _exit(kNotPermitted);
      }
      body();
    });
    const int status = child.Wait();
    if (status == kNotPermitted) GTEST_SKIP() << "may not mount a tmpfs in a private namespace";
    EXPECT_EQ(status, 0);
  }

  int Format(uint64_t memory_zone_bytes, uint32_t split,
             uint64_t block_zone_bytes = 14 * kMiB) const {
    ulibfs_mkfs_options options{};
    options.memory_zone_bytes = memory_zone_bytes;
    options.block_zone_bytes = block_zone_bytes;
    options.split = split;
    return ulibfs_mkfs(volume_.c_str(), &options);
  }

  void FillHost() const {
    std::ofstream file(ballast_);
    while (file << std::string(kPageBytes, 'x') << std::flush) continue;
  }

  const ScratchDirectory host_;
  const std::string volume_ = host_.path() + "/volume";
  const std::string ballast_ = host_.path() + "/ballast";
};

TEST_F(FullHost, FailsMkfs) {
  OnSmallTmpfs([&] {
    // Either image is too large, or each would fit alone.
    for (const auto& [memory_mib, block_mib] : {std::pair{64, 1}, {16, 64}, {16, 15}}) {
      EXPECT_EQ(Format(memory_mib * kMiB, ULIBFS_SPLIT_ADAPTIVE, block_mib * kMiB), -1);
      EXPECT_EQ(errno, ENOSPC);
      EXPECT_THAT(ulibfs_last_error(), HasSubstr("has only 32 MiB free"));
      EXPECT_TRUE(std::filesystem::is_empty(host_.path()));
    }
  });
}

TEST_F(FullHost, FailsAGrowthAndLeavesBothImagesAsTheyWere) {
  OnSmallTmpfs([&] {
    Must(Format(16 * kMiB, ULIBFS_SPLIT_ADAPTIVE, 4 * kMiB));
    // Each would fit alone.
    const ulibfs_grow_options options{24 * kMiB, 12 * kMiB, 0, {}};
    EXPECT_EQ(ulibfs_grow(volume_.c_str(), &options), -1);
    EXPECT_EQ(errno, ENOSPC);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("growing needs 16 MiB more"));
    EXPECT_EQ(std::filesystem::file_size(volume_ + "/memory"), 18 * kMiB);
    EXPECT_EQ(std::filesystem::file_size(volume_ + "/block"), 4 * kMiB);
    EXPECT_EQ(ulibfs_fsck(volume_.c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  });
}

TEST_F(FullHost, FailsAWriteToTheBlockZoneAndKeepsTheOldContent) {
  OnSmallTmpfs([&] {
    Must(Format(16 * kMiB, 4 * kKiB));
    {
      const Mounted volume(volume_);
      const std::string old = Pattern('a', kMiB + 10);
      const std::string now = Pattern('b', kMiB + 10);
      const int fd = volume.Open("/file");
      volume.WriteAt(fd, old, 0);
      FillHost();
      EXPECT_EQ(ulibfs_pwrite(volume, fd, now.data(), now.size(), 0), -1);
      EXPECT_EQ(errno, ENOSPC);
      EXPECT_THAT(ulibfs_last_error(), HasSubstr("holds the block zone's image is full"));
      EXPECT_TRUE(volume.ReadAll(fd) == old);
      ASSERT_EQ(unlink(ballast_.c_str()), 0);
      volume.WriteAt(fd, now, 0);
      EXPECT_TRUE(volume.ReadAll(fd) == now);
    }
    EXPECT_EQ(ulibfs_fsck(volume_.c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  });
}

TEST_F(FullHost, TakesNothingFromTheMemoryZone) {
  OnSmallTmpfs([&] {
    Must(Format(16 * kMiB, ULIBFS_SPLIT_ADAPTIVE));
    FillHost();
    const Mounted volume(volume_);
    const int fd = volume.Open("/file");
    const std::string piece = Pattern('a', 100 * kKiB);
    std::string content;
    while (ulibfs_write(volume, fd, piece.data(), piece.size()) > 0) content += piece;
    EXPECT_EQ(errno, ENOSPC);
    EXPECT_GT(content.size(), 12 * kMiB);
    EXPECT_TRUE(volume.ReadAll(fd) == content);
  });
}

// As `cp --sparse=always` leaves an image. A store to one of its holes would be SIGBUS.
TEST_F(FullHost, FailsTheMountOfASparseMemoryImage) {
  OnSmallTmpfs([&] {
    Must(Format(16 * kMiB, ULIBFS_SPLIT_ADAPTIVE));
    const UniqueFd image(open((volume_ + "/memory").c_str(), O_RDWR));
    ASSERT_EQ(
        fallocate(image.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 8 * kMiB, 4 * kMiB), 0);
    FillHost();
    EXPECT_EQ(ulibfs_mount(volume_.c_str(), nullptr), nullptr);
    EXPECT_EQ(errno, ENOSPC);
    // fsck may be unable to check it, but not by a signal.
    const int verdict = ulibfs_fsck(volume_.c_str(), 0, nullptr, nullptr);
    EXPECT_TRUE(verdict == ULIBFS_FSCK_CLEAN || (verdict == -1 && errno == ENOSPC));
  });
}

}  // namespace
}  // namespace mssdfs
