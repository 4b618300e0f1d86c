// Large files on aged flash come to lie in large pieces.
#include <gtest/gtest.h>

#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tests/support/random.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

class Compacting : public testing::Test {
 protected:
  static constexpr uint64_t kFlashPages = 16 * kMiB / kPageBytes;

  explicit Compacting(const MountOptions& options = Mounted::kPredictable)
      : volume_(Tapped(), options) {}

  Device Tapped() {
    Device device = images_.Open();
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [this] {
      if (!during_next_call_) return Status();
      std::thread(std::exchange(during_next_call_, nullptr)).join();
      return Status();
    });
    return device;
  }

  void Put(const std::string& path, const std::string& bytes) {
    volume_.WriteFile(path, files_[path] = bytes);
  }
  void Delete(const std::string& path) {
    Must(ulibfs_unlink(volume_, path.c_str()));
    files_.erase(path);
  }

  // Fills 90% of the flash with files of up to so many pages, and deletes a random half.
  void Age(uint64_t most_pages) {
    const std::string pool = random_.Bytes(kMiB);
    int count = 0;
    for (uint64_t pages = 0; pages < kFlashPages * 9 / 10; count++) {
      const uint64_t size = 1 + random_.Below(most_pages);
      Put("/" + std::to_string(count), pool.substr(count, size * kPageBytes));
      pages += size;
    }
    Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
    while (count-- > 0) {
      if (random_.Below(2) == 0) Delete("/" + std::to_string(count));
    }
  }

  void PutLarge(const std::string& path, uint64_t bytes) {
    Put(path, Pattern(path.back(), bytes));
    Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  }

  // How many requests a read of 1 MiB takes, on average.
  uint64_t PiecesPerMiB(const std::string& path) const {
    const int fd = volume_.Open(path);
    const InodeHot hot = Must(mount_.files.PeekHot(mount_.InodeOf(fd)));
    uint64_t pieces = 0;
    FlashPage next = FlashPage::kNone;
    Must(mount_.files.ExtentsOf(hot).ForEachFlashPage({0, hot.data_end},
                                                      [&](uint64_t /*index*/, FlashPage page) {
                                                        if (std::exchange(next, page + 1) != page)
                                                          pieces++;
                                                      }));
    Must(ulibfs_close(volume_, fd));
    return pieces * kMiB / hot.data_end;
  }

  void ExpectIntact() const {
    for (const auto& [path, bytes] : files_) ASSERT_TRUE(volume_.ReadFile(path) == bytes) << path;
    EXPECT_TRUE(images_.PassesFsck());
  }

  Random random_;
  std::function<void()> during_next_call_;
  const ImageFiles images_{kSyncAdaptive};
  const Mounted volume_;
  const EngineInternals mount_{volume_};
  std::map<std::string, std::string> files_;
};

TEST_F(Compacting, ALargeFileAmongSmallOnesIsGathered) {
  Age(1);
  PutLarge("/a", 6 * kMiB);
  EXPECT_GT(PiecesPerMiB("/a"), 64U);
  Must(ulibfs_quiesce(volume_));
  EXPECT_LE(PiecesPerMiB("/a"), 10U);
  // The next one finds large runs waiting.
  PutLarge("/b", 4 * kBlockBytes);
  EXPECT_EQ(mount_.storage.flash().scattered_pages(), 0U);
  ExpectIntact();
}

TEST_F(Compacting, SoIsOneAmongFilesOfMixedSizes) {
  Age(6);
  PutLarge("/a", 6 * kMiB);
  EXPECT_GT(PiecesPerMiB("/a"), 16U);
  Must(ulibfs_quiesce(volume_));
  EXPECT_LE(PiecesPerMiB("/a"), 16U);
  ExpectIntact();
}

TEST_F(Compacting, RangesAndWhatChangesMeanwhileAreKept) {
  Age(3);
  PutLarge("/a", 3 * kMiB);
  PutLarge("/b", 2 * kMiB);
  const auto write = [&](const std::string& path, const std::string& bytes, uint64_t offset) {
    volume_.WriteFile(path, bytes, offset);
    files_[path].replace(offset, bytes.size(), bytes);
  };
  for (uint64_t at = 100; at < 3 * kMiB; at += kBlockBytes) write("/a", "before", at);
  during_next_call_ = [&] {
    for (uint64_t at = 0; at < 3 * kMiB; at += 2 * kBlockBytes) {
      write("/a", "meanwhile", at + 5000);
      write("/a", Pattern('n', kPageBytes), at + kBlockBytes + 2 * kPageBytes);
    }
    // The new file has the old one's number, and much of its flash.
    Delete("/b");
    PutLarge("/c", 2 * kMiB);
  };
  Must(ulibfs_quiesce(volume_));
  EXPECT_FALSE(during_next_call_);
  ExpectIntact();
}

TEST_F(Compacting, LeavesThePiecesOfLaterOverwritesAlone) {
  PutLarge("/a", kMiB);
  PutLarge("/b", 5 * kMiB);
  for (uint64_t at = 0; at < kMiB; at += 2 * kPageBytes) {
    files_["/a"].replace(at, kPageBytes, Pattern('n', kPageBytes));
    volume_.WriteFile("/a", Pattern('n', kPageBytes), static_cast<int64_t>(at));
    Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  }
  const uint64_t pieces = PiecesPerMiB("/a");
  ASSERT_GT(pieces, 64U);
  mount_.storage.flash().NoteScattered(1);
  Must(ulibfs_quiesce(volume_));
  EXPECT_EQ(PiecesPerMiB("/a"), pieces);
  ExpectIntact();
}

TEST_F(Compacting, DeletingAloneMovesNothing) {
  Age(6);
  bool used_device = false;
  during_next_call_ = [&] { used_device = true; };
  Must(ulibfs_quiesce(volume_));
  during_next_call_ = nullptr;
  EXPECT_FALSE(used_device);
}

class CompactingUnasked : public Compacting {
 protected:
  CompactingUnasked() : Compacting(MountOptions{}) {}
};

TEST_F(CompactingUnasked, AThreadDoesItBesideReaders) {
  Age(2);
  PutLarge("/a", 4 * kMiB);
  // A call that may take space wakes it.
  Put("/small", "bytes");
  while (mount_.storage.flash().scattered_pages() != 0)
    ASSERT_TRUE(volume_.ReadFile("/a") == files_["/a"]);
  EXPECT_LE(PiecesPerMiB("/a"), 16U);
  Must(ulibfs_quiesce(volume_));
  ExpectIntact();
}

}  // namespace
}  // namespace mssdfs
