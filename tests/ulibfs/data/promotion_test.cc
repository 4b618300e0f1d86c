// Blocks on flash that are written in small pieces come back to the memory zone.
#include <gtest/gtest.h>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

class Promotion : public testing::TestWithParam<Shape> {
 protected:
  Promotion() {
    volume_.WriteAt(fd_, model_, 0);
    Must(ulibfs_write_back(volume_, fd_));
    device_calls_ = 0;
  }

  Device Tapped() {
    Device device = images_.Open();
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [this] {
      device_calls_++;
      return failing_ ? Error{EIO, "the test's device failed"} : Status();
    });
    return device;
  }

  // Each is a range of its own.
  void WritePieces(uint64_t block, Interval pieces) {
    for (; !pieces.empty(); pieces.begin++) {
      const uint64_t offset = block * kBlockBytes + pieces.begin * 300;
      volume_.WriteAt(fd_, "newer", offset);
      model_.replace(offset, 5, "newer");
    }
  }

  void LeaveFree(uint64_t bytes) const {
    const int filler = volume_.Open("/filler");
    const std::string piece = Pattern('f', 4 * kPageBytes);
    for (uint64_t end = 0; mount_.storage.memory().free_bytes() > bytes; end += piece.size()) {
      // The gaps keep pages from being reserved ahead.
      volume_.WriteAt(filler, piece, 2 * end + kPageBytes);
    }
  }

  bool OnFlash(uint64_t block) const {
    const InodeHot hot = Must(mount_.files.PeekHot(mount_.InodeOf(fd_)));
    return Must(mount_.files.ExtentsOf(hot).TouchesFlash(BlockInterval(block)));
  }

  void ExpectIntact() const {
    EXPECT_TRUE(volume_.ReadAll(fd_) == model_);
    EXPECT_TRUE(images_.PassesFsck());
  }

  int device_calls_ = 0;
  bool failing_ = false;
  const ImageFiles images_{GetParam()};
  const Mounted volume_{Tapped()};
  const EngineInternals mount_{volume_};
  const int fd_ = volume_.Open("/file");
  std::string model_ = Pattern('a', 2 * kBlockBytes + 30'000);
};

TEST_P(Promotion, AHotBlockIsReadOnceAndThenStaysInMemory) {
  Must(ulibfs_fallocate(volume_, fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                        2 * kBlockBytes + 4 * kPageBytes, kPageBytes));
  model_.replace(2 * kBlockBytes + 4 * kPageBytes, kPageBytes, kPageBytes, '\0');
  WritePieces(2, {0, 8});
  EXPECT_TRUE(OnFlash(2));
  EXPECT_EQ(device_calls_, 0);
  WritePieces(2, {8, 50});
  EXPECT_FALSE(OnFlash(2));
  EXPECT_TRUE(OnFlash(1));
  EXPECT_EQ(device_calls_, 1);
  ExpectIntact();
}

TEST_P(Promotion, UnderPressureItOnlyTakesThePlaceOfAWriteToFlash) {
  const Watermarks marks = mount_.storage.watermarks();
  LeaveFree(marks.high());
  WritePieces(0, {0, 16});
  EXPECT_EQ(device_calls_, 0);
  WritePieces(0, {16, 17});
  EXPECT_FALSE(OnFlash(0));
  EXPECT_EQ(device_calls_, 1);
  ExpectIntact();
}

TEST_P(Promotion, ItNeverStartsWriteBack) {
  LeaveFree(mount_.storage.watermarks().low() + kBlockBytes / 2);
  WritePieces(1, {0, 40});
  EXPECT_TRUE(OnFlash(1));
  ExpectIntact();
}

TEST_P(Promotion, AWriteSucceedsThoughItsBlockCannotBeRead) {
  failing_ = true;
  WritePieces(1, {0, 12});
  failing_ = false;
  EXPECT_GT(device_calls_, 0);
  EXPECT_TRUE(OnFlash(1));
  ExpectIntact();
}

INSTANTIATE_TEST_SUITE_P(Modes, Promotion, testing::Values(kSyncAdaptive, kStrictAdaptive),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace mssdfs
