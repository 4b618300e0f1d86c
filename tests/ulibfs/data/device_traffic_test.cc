// What reaches the block zone, and what may happen while it works.
#include <gmock/gmock.h>

#include <atomic>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

constexpr int64_t kFileBytes = 2 * kMiB;

class DeviceTraffic : public testing::Test {
 protected:
  Device Tapped() {
    Device device = images_.Open();
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [this] {
      ++calls_;
      if (armed_.exchange(false)) during_next_call_();
      return failing_ ? Error{EIO, "the test's device failed"} : Status();
    });
    return device;
  }

  int CallsOf(const std::function<void()>& work) {
    const int before = calls_;
    work();
    Must(ulibfs_quiesce(volume_));
    return calls_ - before;
  }

  // Runs `other` on another thread while the next call to the device has not returned.
  void DuringNextCall(const std::function<void()>& other) {
    during_next_call_ = [other] { std::thread(other).join(); };
    armed_ = true;
  }

  std::string ReadAt(int fd, int64_t count, int64_t offset) const {
    std::string bytes(count, '?');
    bytes.resize(Must(ulibfs_pread(volume_, fd, bytes.data(), count, offset)));
    return bytes;
  }

  void WriteUncached() const {
    const int direct = volume_.Open("/file", O_WRONLY | O_DIRECT);
    volume_.WriteAt(direct, model_, 0);
    Must(ulibfs_close(volume_, direct));
  }

  ulibfs_placement_info Placement() const {
    ulibfs_placement_info placement{};
    Must(ulibfs_placement(volume_, ULIBFS_ALL_FILES, &placement));
    return placement;
  }

  std::atomic<int> calls_ = 0;
  std::atomic<bool> failing_ = false;
  std::atomic<bool> armed_ = false;
  std::function<void()> during_next_call_;
  const ImageFiles images_{{"", ULIBFS_MODE_SYNC, kBlockBytes}};
  const Mounted volume_{Tapped(), {}};
  const int fd_ = volume_.Open("/file");
  std::string model_ = Pattern('a', kFileBytes);
};

TEST_F(DeviceTraffic, OneProcessFillsTheCacheForAnotherAndNoMemoryIsSpent) {
  WriteUncached();
  const Space before = volume_.MeasureSpace();
  const Mounted other(images_.path());
  EXPECT_TRUE(other.ReadFile("/file") == model_);
  EXPECT_EQ(CallsOf([&] { EXPECT_TRUE(volume_.ReadAll(fd_) == model_); }), 0);
  EXPECT_EQ(volume_.MeasureSpace(), before);
  // Often enough for the same flash pages to come round again.
  for (char letter = 'b'; letter < 'z'; letter++) {
    other.WriteFile("/file", Pattern(letter, kFileBytes));
    ASSERT_TRUE(volume_.ReadAll(fd_) == Pattern(letter, kFileBytes)) << letter;
  }
}

TEST_F(DeviceTraffic, ALargeAppendFillsTheCacheAndALargeOverwriteKeepsItFilled) {
  for (const char letter : {'a', 'b'}) {
    volume_.WriteAt(fd_, Pattern(letter, kFileBytes), 0);
    EXPECT_EQ(CallsOf([&] { ReadAt(fd_, 100, kMiB); }), 0);
  }
}

TEST_F(DeviceTraffic, ALargeOverwriteOfWhatIsNotCachedDoesNotFillTheCache) {
  WriteUncached();
  volume_.WriteAt(fd_, Pattern('b', kFileBytes), 0);
  EXPECT_EQ(CallsOf([&] { ReadAt(fd_, 100, kMiB); }), 1);
}

TEST_F(DeviceTraffic, DirectIoNeitherUsesNorFillsTheCache) {
  const int direct = volume_.Open("/file", O_RDWR | O_DIRECT);
  volume_.WriteAt(direct, model_.substr(0, kBlockBytes), 0);
  EXPECT_EQ(CallsOf([&] { ReadAt(direct, 100, 0); }), 1);
  EXPECT_EQ(CallsOf([&] { ReadAt(fd_, 100, 0); }), 1);
  EXPECT_EQ(CallsOf([&] { ReadAt(fd_, 100, 0); }), 0);
  EXPECT_EQ(CallsOf([&] { ReadAt(direct, 100, 0); }), 1);
}

TEST_F(DeviceTraffic, ReadsInOrderAreFetchedAheadAndOthersAreNot) {
  WriteUncached();
  EXPECT_EQ(CallsOf([&] {
              for (int64_t block = 7; block >= 0; block--)
                ReadAt(fd_, kPageBytes, block * kBlockBytes);
            }),
            8);
  std::string found;
  EXPECT_LT(CallsOf([&] {
              while (found.size() < model_.size())
                found += ReadAt(fd_, kPageBytes, std::ssize(found));
            }),
            20);
  EXPECT_TRUE(found == model_);
}

TEST_F(DeviceTraffic, FlashThatMemoryCoversIsNotRead) {
  volume_.WriteAt(fd_, model_, 0);
  volume_.WriteAt(fd_, std::string(9000, 'n'), 1000);
  const int direct = volume_.Open("/file", O_RDONLY | O_DIRECT);
  EXPECT_EQ(CallsOf([&] { EXPECT_EQ(ReadAt(direct, 9000, 1000), std::string(9000, 'n')); }), 0);
  EXPECT_EQ(CallsOf([&] { ReadAt(direct, 9002, 999); }), 1);
}

TEST_F(DeviceTraffic, WriteBackOfManyFilesIsOneWriteAndOneFlush) {
  for (int file = 0; file < 200; file++) volume_.WriteFile("/" + std::to_string(file), "small");
  EXPECT_EQ(CallsOf([&] { Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES)); }), 2);
  EXPECT_EQ(Placement().files_on_flash, 200U);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(DeviceTraffic, WhatChangesDuringWriteBackIsKept) {
  const auto in_pieces = [&](const std::string& bytes) {
    for (size_t at = 0; at < bytes.size(); at += 30'000)
      volume_.WriteAt(fd_, bytes.substr(at, 30'000), at);
  };
  const auto write = [&](const std::string& bytes, int64_t offset) {
    volume_.WriteAt(fd_, bytes, offset);
    model_.resize(std::max(model_.size(), offset + bytes.size()));
    model_.replace(offset, bytes.size(), bytes);
  };
  const std::function<void()> changes[] = {
      [&] { write("in place", 5000); },
      [&] { write("appended", std::ssize(model_)); },
      [&] { write(Pattern('f', 2 * kBlockBytes), 100); },
      [&] { Must(ulibfs_ftruncate(volume_, fd_, 70'001)), model_.resize(70'001); },
      [&] { Must(ulibfs_ftruncate(volume_, fd_, 0)), in_pieces(model_ = Pattern('g', 90'000)); },
      [&] { Must(ulibfs_write_back(volume_, fd_)), write("after another write-back", 65'530); },
      [&] {
        Must(
            ulibfs_fallocate(volume_, fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 10, 20'000));
        model_.replace(10, 20'000, 20'000, '\0');
      },
  };
  for (const bool over_flash : {false, true}) {
    for (const auto& change : changes) {
      SCOPED_TRACE(fmt::format("change {}, over flash {}", &change - changes, over_flash));
      Must(ulibfs_ftruncate(volume_, fd_, 0));
      in_pieces(model_ = Pattern('a', 200'001));
      if (over_flash) Must(ulibfs_write_back(volume_, fd_));
      for (const int64_t offset : {4990, 65'500, 70'000, 200'000}) write("newer", offset);
      DuringNextCall(change);
      Must(ulibfs_write_back(volume_, fd_));
      EXPECT_FALSE(armed_);
      EXPECT_TRUE(volume_.ReadAll(fd_) == model_);
      EXPECT_TRUE(images_.PassesFsck());
    }
  }
}

TEST_F(DeviceTraffic, AFileMayBeDeletedAndItsInodeReusedDuringWriteBack) {
  volume_.WriteFile("/old", Pattern('o', 9000));
  DuringNextCall([&] {
    Must(ulibfs_unlink(volume_, "/old"));
    volume_.WriteFile("/new", Pattern('n', 9000));
  });
  Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  EXPECT_TRUE(volume_.ReadFile("/new") == Pattern('n', 9000));
  EXPECT_TRUE(images_.PassesFsck());
}

// Under one lock for the file, this would never end.
TEST_F(DeviceTraffic, WritersToOneFileDoNotWaitForEachOthersFlash) {
  volume_.WriteAt(fd_, model_ + "tail", 0);
  EngineInternals mount{volume_};
  mount.files.Share(mount.InodeOf(fd_));
  DuringNextCall([&] {
    volume_.WriteAt(fd_, Pattern('c', kBlockBytes), kMiB);
    volume_.WriteAt(fd_, "TAIL", kFileBytes);
  });
  volume_.WriteAt(fd_, Pattern('b', kBlockBytes), 0);
  model_.replace(0, kBlockBytes, Pattern('b', kBlockBytes))
      .replace(kMiB, kBlockBytes, Pattern('c', kBlockBytes));
  EXPECT_TRUE(volume_.ReadAll(fd_) == model_ + "TAIL");
}

TEST_F(DeviceTraffic, AFailingDeviceLosesNothingAndWriteBackResumes) {
  failing_ = true;
  std::string accepted;
  const std::string piece = Pattern('p', 30'000);
  while (ulibfs_pwrite(volume_, fd_, piece.data(), piece.size(), std::ssize(accepted)) > 0)
    accepted += piece;
  EXPECT_EQ(errno, EIO);
  EXPECT_EQ(ulibfs_write_back(volume_, fd_), -1);
  EXPECT_EQ(errno, EIO);
  Must(ulibfs_quiesce(volume_));
  ulibfs_volume_info info{};
  Must(ulibfs_info(volume_, &info));
  EXPECT_GT(info.write_back_errors, 0U);
  EXPECT_GT(accepted.size(), info.memory_zone.bytes / 10 * 8);
  EXPECT_EQ(Placement().flash_bytes, 0U);
  EXPECT_TRUE(volume_.ReadAll(fd_) == accepted);

  failing_ = false;
  Must(ulibfs_ftruncate(volume_, fd_, kFileBytes));
  Must(ulibfs_write_back(volume_, fd_));
  EXPECT_EQ(Placement().memory_bytes, 0U);
  EXPECT_TRUE(volume_.ReadAll(fd_) == accepted.substr(0, kFileBytes));
  EXPECT_TRUE(images_.PassesFsck());
}

}  // namespace
}  // namespace mssdfs
