// A block zone that fails, or is shorter than it was.
#include <gmock/gmock.h>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/scenarios.h"
#include "tests/faults/support/tapped_block_zone.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

using BlockErrors = testing::TestWithParam<Shape>;

TEST_P(BlockErrors, AtAnyRequestOfACallAreEioAndChangeNothing) {
  const ImageFiles images(GetParam());
  int requests_left = 0;
  Device device = images.Open();
  device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [&] {
    return --requests_left == 0 ? Error{EIO, "the test's device failed"} : Status();
  });
  const Mounted volume(std::move(device));
  SetScene(volume);
  volume.Empty();
  const Space when_empty = volume.MeasureSpace();
  int failures = 0;
  for (const Scenario& scenario : Scenarios()) {
    bool failed = true;
    for (int request = 1; failed; request++) {
      SCOPED_TRACE(fmt::format("{}, failing at request {}", scenario.name, request));
      SetScene(volume);
      const Tree before = volume.ReadTree();
      const Actor actor(volume);
      requests_left = request;
      const int64_t result = scenario.call(actor);
      const int error = errno;
      failed = std::exchange(requests_left, 0) <= 0;
      ASSERT_EQ(result < 0, failed) << ulibfs_last_error();
      if (failed) {
        failures++;
        EXPECT_EQ(error, EIO);
        EXPECT_TRUE(SameTree(volume.ReadTree(), before));
        EXPECT_TRUE(images.PassesFsck());
        EXPECT_GE(scenario.call(actor), 0) << ulibfs_last_error();
      }
      actor.CloseAll();
      volume.Empty();
      ASSERT_EQ(volume.MeasureSpace(), when_empty);
    }
  }
  EXPECT_GT(failures, 0);
}

INSTANTIATE_TEST_SUITE_P(, BlockErrors, testing::Values(kSyncSplit, kStrictSplit),
                         testing::PrintToStringParamName());

TEST(TruncatedBlockZone, IsEioUnderAMountAndIsRefusedByTheNext) {
  const ImageFiles images(kSyncSplit);
  {
    const Mounted volume(ulibfs_mount(images.path().c_str(), "cache=0"));
    const std::string content = Pattern('a', kMiB);
    const int fd = volume.Open("/file");
    volume.WriteAt(fd, content, 0);
    // In the middle of a page, so that one request is short and later ones get nothing.
    ASSERT_EQ(truncate(images.block_path().c_str(), kMiB / 2 + 100), 0);

    std::string found(kMiB, '?');
    EXPECT_EQ(ulibfs_pread(volume, fd, found.data(), kMiB, 0), -1);
    EXPECT_EQ(errno, EIO);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("block zone"));
    found.resize(Must(ulibfs_pread(volume, fd, found.data(), kMiB / 4, 0)));
    EXPECT_TRUE(found == content.substr(0, kMiB / 4));

    // A write past the cut would make the image long again, and what was lost would read as zeros.
    const std::string page = Pattern('b', kPageBytes);
    EXPECT_EQ(ulibfs_pwrite(volume, fd, page.data(), page.size(), 0), -1);
    EXPECT_EQ(errno, EIO);
    EXPECT_EQ(ulibfs_pread(volume, fd, found.data(), kPageBytes, kMiB - kPageBytes), -1);
    found.resize(Must(ulibfs_pread(volume, fd, found.data(), kPageBytes, 0)));
    EXPECT_TRUE(found == content.substr(0, kPageBytes));
  }
  EXPECT_EQ(ulibfs_mount(images.path().c_str(), nullptr), nullptr);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("the block zone is truncated"));
}

}  // namespace
}  // namespace mssdfs
