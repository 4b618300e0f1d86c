// Snapshots, and what they must outlive.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <atomic>
#include <filesystem>
#include <fstream>
#include <thread>

#include "tests/support/random.h"
#include "tests/ulibfs/snapshots/snapshots.h"

namespace mssdfs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Key;

class Snapshots : public testing::Test {
 protected:
  std::string At(const char* name) const { return volume_.path() + "@" + name; }
  void Fill() {
    const int filler = volume_.Open("filler");
    for (const int64_t step : {kMiB, kPage}) {
      while (ulibfs_write(volume_, filler, bytes_.data(), step) > 0) continue;
    }
    ASSERT_OK(ulibfs_close(volume_, filler));
  }
  void WriteZone(const char* zone, int64_t offset, const std::string& bytes) const {
    std::fstream(volume_.path() + "/" + zone).seekp(offset).write(bytes.data(), std::ssize(bytes));
  }

  TestVolume volume_{{.memory_bytes = 16 * kMiB, .block_bytes = 64 * kMiB}};
  const std::string bytes_ = Random().Bytes(6 * kMiB);
};

TEST_F(Snapshots, CannotBeChanged) {
  volume_.WriteFile("file", "old");
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  volume_.WriteFile("file", "new");
  const Mount shown(At("s"));
  EXPECT_EQ(shown.ReadFile("file"), "old");
  for (const int flags : {O_WRONLY, O_RDWR, O_RDONLY | O_TRUNC})
    EXPECT_ERRNO(ulibfs_open(shown, "file", flags, 0), EROFS);
  EXPECT_ERRNO(ulibfs_open(shown, "new", O_RDONLY | O_CREAT, 0600), EROFS);
  EXPECT_ERRNO(ulibfs_open(shown, "/", O_RDWR | O_TMPFILE, 0600), EROFS);
  EXPECT_ERRNO(ulibfs_mkdir(shown, "new", 0700), EROFS);
  EXPECT_ERRNO(ulibfs_mkdir(shown, "file", 0700), EEXIST);
  EXPECT_ERRNO(ulibfs_unlink(shown, "file"), EROFS);
  EXPECT_ERRNO(ulibfs_rename(shown, "file", "other"), EROFS);
  EXPECT_ERRNO(ulibfs_truncate(shown, "file", 0), EROFS);
  EXPECT_ERRNO(ulibfs_chmod(shown, "file", 0), EROFS);
  EXPECT_ERRNO(ulibfs_setxattr(shown, "file", "user.a", "", 0, 0), EROFS);
  EXPECT_ERRNO(ulibfs_access(shown, "file", W_OK), EROFS);
  EXPECT_ERRNO(ulibfs_snapshot_create(shown, "again"), EROFS);
  struct statvfs figures = {};
  ASSERT_OK(ulibfs_statvfs(shown, "/", &figures));
  EXPECT_NE(figures.f_flag & ST_RDONLY, 0U);
}

TEST_F(Snapshots, RefuseBadNamesAndTheirUse) {
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  for (const std::string name : {"", "a/b", "a@b", "-a", "..", "a b"})
    EXPECT_ERRNO(ulibfs_snapshot_create(volume_, name.c_str()), EINVAL) << name;
  EXPECT_ERRNO(ulibfs_snapshot_create(volume_, std::string(256, 'n').c_str()), EINVAL);
  EXPECT_ERRNO(ulibfs_snapshot_create(volume_, "s"), EEXIST);
  EXPECT_ERRNO(ulibfs_snapshot_delete(volume_, "t"), ENOENT);
  EXPECT_EQ(ulibfs_mount(At("t").c_str(), nullptr), nullptr);
  EXPECT_ERRNO(ulibfs_snapshot_rollback(volume_.path().c_str(), "s"), EBUSY);
  {
    const Mount shown(At("s"));
    EXPECT_ERRNO(ulibfs_snapshot_delete(volume_, "s"), EBUSY);
    volume_.Unmount();
    EXPECT_ERRNO(ulibfs_snapshot_rollback(volume_.path().c_str(), "s"), EBUSY);
  }
  EXPECT_ERRNO(ulibfs_snapshot_rollback(volume_.path().c_str(), "t"), ENOENT);
  EXPECT_THAT(SnapshotsOf(volume_.path()), ElementsAre(Key("s")));
}

TEST_F(Snapshots, OnAFullVolumeAreRefusedAndGiveBackWhatTheyAloneHold) {
  for (const char* name : {"a", "b"}) {
    volume_.WriteFile(name, bytes_);
    ASSERT_OK(ulibfs_snapshot_create(volume_, name));
    ASSERT_OK(ulibfs_unlink(volume_, name));
  }
  Fill();
  const int64_t free = FreeBytes(volume_);
  EXPECT_ERRNO(ulibfs_snapshot_create(volume_, "c"), ENOSPC);
  EXPECT_EQ(FreeBytes(volume_), free);
  // Write-back would take the flash at once.
  volume_.Remount("background=off");
  const int64_t own = SnapshotsOf(volume_.path())["a"];
  EXPECT_GE(own, std::ssize(bytes_));
  ASSERT_OK(ulibfs_snapshot_delete(volume_, "a"));
  EXPECT_EQ(FreeBytes(volume_), free + own);
  EXPECT_TRUE(SameBytes(Mount(At("b")).ReadFile("b"), bytes_));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

// Changed metadata cannot leave the memory zone, since a snapshot has its place on flash.
TEST_F(Snapshots, CanBeDeletedWhenNothingElseCanBeFreed) {
  const auto name = [](int file) { return fmt::format("{:060}", file); };
  constexpr int kFiles = 30'000;
  constexpr int64_t kStride = 32 * kMiB;
  for (int file = 0; file < kFiles; file++) volume_.WriteFile(name(file), "");
  // Each piece has a page of the block map to itself.
  const std::array sparse{volume_.Open("cut"), volume_.Open("gone")};
  for (const int fd : sparse) {
    for (int64_t at = 0; at < 80 * kStride; at += kStride)
      volume_.WriteAt(fd, bytes_.substr(0, kPage), at);
  }
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  ASSERT_OK(ulibfs_unlink(volume_, "gone"));
  ASSERT_OK(ulibfs_fchmod(volume_, sparse[0], 0600));
  Fill();
  int file = 0;
  while (file < kFiles && ulibfs_chmod(volume_, name(file).c_str(), 0600) == 0) file += 7;
  ASSERT_TRUE(file < kFiles && errno == ENOSPC);

  ASSERT_OK(ulibfs_ftruncate(volume_, sparse[0], 0));
  ASSERT_OK(ulibfs_close(volume_, sparse[1]));
  ASSERT_GT(volume_.Placement(sparse[0]).flash_bytes, 0U) << "the truncate has found room";
  EXPECT_EQ(Mount(volume_.path()).Info().format_version, 2U);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  const int cut = volume_.Open("cut");
  const ulibfs_grow_options larger{0, 80 * kMiB, 0, {}};
  ASSERT_EQ(ulibfs_grow(volume_.path().c_str(), &larger), 1) << ulibfs_last_error();
  volume_.WriteAt(cut, "end", 80 * kStride);
  EXPECT_TRUE(SameBytes(volume_.ReadAt(cut, kPage, 79 * kStride), std::string(kPage, '\0')));

  ASSERT_OK(ulibfs_snapshot_delete(volume_, "s"));
  for (const std::string& left : volume_.List("/")) ASSERT_OK(ulibfs_unlink(volume_, left.c_str()));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_EQ(volume_.Info().inodes, 1U);
}

TEST_F(Snapshots, OfACopyThatLinksToTheOriginalsMemoryZoneAreNotRolledBackTo) {
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  volume_.WriteFile("later", "bytes");
  volume_.Unmount();
  const ScratchDirectory copy;
  std::filesystem::copy_file(volume_.path() + "/block", copy.path() + "/block");
  std::filesystem::copy_symlink(volume_.path() + "/memory", copy.path() + "/memory");
  EXPECT_ERRNO(ulibfs_snapshot_rollback(copy.path().c_str(), "s"), ESTALE);
  volume_.Remount();
  EXPECT_EQ(volume_.ReadFile("later"), "bytes");
}

TEST_F(Snapshots, WhoseListIsDamagedAreGivenUpByAForcedRepair) {
  const int64_t free = FreeBytes(volume_);
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  volume_.Unmount();
  WriteZone("block", kPage - 100, "damage");
  EXPECT_THAT(volume_.RemountAndCheck(), HasSubstr("--force"));
  volume_.Unmount();
  ulibfs_fsck_options options{};
  options.flags = ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_FORCE | ULIBFS_FSCK_NO_UNDO;
  EXPECT_EQ(ulibfs_fsck_with(volume_.path().c_str(), &options), ULIBFS_FSCK_REPAIRED);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_EQ(FreeBytes(volume_), free);
}

TEST_F(Snapshots, ManyCostLittleAndAllTheirSpaceComesBack) {
  volume_.WriteFile("data", bytes_.substr(0, 2 * kMiB));
  const int64_t free = FreeBytes(volume_);
  for (int i = 0; i < 40; i++) {
    volume_.WriteFile("count", std::to_string(i));
    ASSERT_OK(ulibfs_snapshot_create(volume_, std::to_string(i).c_str()));
  }
  EXPECT_LT(free - FreeBytes(volume_), 2 * kMiB + 40 * 20 * kPage);
  for (int i = 0; i < 40; i++) {
    const std::string name = std::to_string(i * 7 % 40);
    EXPECT_EQ(Mount(At(name.c_str())).ReadFile("count"), name);
    ASSERT_OK(ulibfs_snapshot_delete(volume_, name.c_str()));
  }
  EXPECT_EQ(FreeBytes(volume_), free);
}

TEST_F(Snapshots, OutliveTheMemoryZoneAndAGrowth) {
  volume_.WriteFile("data", bytes_);
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  volume_.Unmount();
  const ulibfs_grow_options larger{32 * kMiB, 256 * kMiB, 0, {}};
  ASSERT_EQ(ulibfs_grow(volume_.path().c_str(), &larger), 1) << ulibfs_last_error();
  const std::filesystem::path memory = volume_.path() + "/memory";
  const std::vector<std::function<void()>> losses{
      [&] { WriteZone("memory", 2 * kMiB, std::string(kMiB, '\0')); },
      [&] { WriteZone("memory", 2 * kMiB, bytes_); },
      [&] { std::filesystem::resize_file(memory, 0); }, [&] { std::filesystem::remove(memory); }};
  for (const auto& lose : losses) {
    volume_.Unmount();
    lose();
    ASSERT_EQ(ulibfs_mount(volume_.path().c_str(), nullptr), nullptr);
    EXPECT_THAT(ulibfs_last_error(),
                HasSubstr("`mssdfs snapshot rollback " + volume_.path() + " s`"));
    EXPECT_THAT(SnapshotsOf(volume_.path()), ElementsAre(Key("s")));
    EXPECT_TRUE(SameBytes(Mount(At("s")).ReadFile("data"), bytes_));
    ASSERT_OK(ulibfs_snapshot_rollback(volume_.path().c_str(), "s"));
    EXPECT_EQ(volume_.RemountAndCheck(), "");
    EXPECT_EQ(volume_.Info().block_zone.bytes, larger.block_zone_bytes);
    EXPECT_TRUE(SameBytes(volume_.ReadFile("data"), bytes_));
  }
}

TEST_F(Snapshots, ThatAreDamagedAreNamedAndCanBeDeleted) {
  const std::string marked = bytes_.substr(0, kPage);
  volume_.WriteFile("file", marked);
  ASSERT_OK(ulibfs_snapshot_create(volume_, "s"));
  volume_.Unmount();
  std::string flash(8 * kMiB, '\0');
  std::ifstream(volume_.path() + "/block").read(flash.data(), std::ssize(flash));
  ASSERT_NE(flash.find(marked), std::string::npos);
  WriteZone("block", static_cast<int64_t>(flash.find(marked)), "damage");
  EXPECT_ERRNO(ulibfs_snapshot_rollback(volume_.path().c_str(), "s"), EUCLEAN);
  EXPECT_THAT(volume_.RemountAndCheck(), HasSubstr("snapshot s: "));
  ASSERT_OK(ulibfs_snapshot_create(volume_, "next"));
  EXPECT_EQ(Mount(At("next")).ReadFile("file"), marked);
  ASSERT_OK(ulibfs_snapshot_delete(volume_, "s"));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_EQ(volume_.ReadFile("file"), marked);
}

// Each thread gives a number to a large file's page, then to a new name, and then to a small file.
TEST_F(Snapshots, ShowOneInstantOfBusyThreads) {
  constexpr int64_t kPages = 1200;
  std::atomic<bool> done = false;
  const auto work = [&](const std::string& own) {
    const int large = volume_.Open(own + "/large");
    const int small = volume_.Open(own + "/small");
    for (int64_t number = 1; !done; number++) {
      const std::string text = fmt::format("{:{}}", number, kPage);
      volume_.WriteAt(large, text, number % kPages * kPage);
      ASSERT_OK(ulibfs_rename(volume_, fmt::format("{}/{}", own, number - 1).c_str(),
                              fmt::format("{}/{}", own, number).c_str()));
      volume_.WriteAt(small, text, 0);
    }
  };
  std::vector<std::jthread> threads;
  for (const std::string own : {"a", "b"}) {
    ASSERT_OK(ulibfs_mkdir(volume_, own.c_str(), 0700));
    for (const char* name : {"/0", "/large", "/small"}) volume_.WriteFile(own + name, "0");
    threads.emplace_back(work, own);
  }
  for (int round = 0; round < Scaled(6) && !HasFailure(); round++) {
    EXPECT_EQ(ulibfs_snapshot_create(volume_, "s"), 0) << ulibfs_last_error();
    for (const std::string own : {"a", "b"}) {
      const Mount shown(At("s"));
      const int64_t named = std::stoll(shown.List(own).front());
      EXPECT_THAT(named - std::stoll(shown.ReadFile(own + "/small")), testing::AnyOf(0, 1));
      const std::string large = shown.ReadFile(own + "/large");
      for (int64_t number = std::max<int64_t>(1, named - kPages + 2); number <= named; number++)
        EXPECT_EQ(std::stoll(large.substr(number % kPages * kPage, kPage)), number);
    }
    EXPECT_EQ(ulibfs_snapshot_delete(volume_, "s"), 0) << ulibfs_last_error();
  }
  done = true;
  threads.clear();
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

}  // namespace
}  // namespace mssdfs
