// ulibfs_swap_range() has no namesake in the kernel, so its model is a pair of strings.
#include <algorithm>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class SwapRangeModel : public testing::TestWithParam<int> {};

TEST_P(SwapRangeModel, AgreesWithItAmongWritesAndHoles) {
  constexpr int64_t kPages = 1200;
  Random random(GetParam());
  TestVolume volume({.split = static_cast<uint32_t>(GetParam())});
  const std::string names[] = {"a", "b"};
  const int fds[] = {volume.Open(names[0]), volume.Open(names[1])};
  std::string model[2];
  for (int i = 0; i < Scaled(300); ++i) {
    SCOPED_TRACE(i);
    const int one = random.Below(2);
    if (random.OneIn(15)) {
      model[one].resize(random.Below(kPages * kPage));
      ASSERT_OK(ulibfs_ftruncate(volume, fds[one], model[one].size()));
    }
    for (int file : {0, 1}) {
      model[file].resize(kPages * kPage);
      ASSERT_OK(ulibfs_ftruncate(volume, fds[file], kPages * kPage));
    }
    const std::string bytes = random.Bytes(random.Skewed(kMiB));
    const int64_t at = random.Below(kPages * kPage - bytes.size());
    volume.WriteAt(fds[one], bytes, at);
    model[one].replace(at, bytes.size(), bytes);

    const int other = random.OneIn(4) ? one : 1 - one;
    const int64_t pages = random.Skewed(kPages);
    const int64_t a = random.Below(kPages - pages + 1) * kPage;
    const int64_t b = random.OneIn(3) ? a : random.Below(kPages - pages + 1) * kPage;
    const int result = ulibfs_swap_range(volume, fds[one], a, fds[other], b, pages * kPage);
    if (one == other && std::abs(a - b) < pages * kPage) {
      EXPECT_ERRNO(result, EINVAL);
    } else {
      ASSERT_OK(result);
      std::swap_ranges(&model[one][a], &model[one][a + pages * kPage], &model[other][b]);
    }
    for (int file : {0, 1}) ASSERT_TRUE(SameBytes(volume.ReadFile(names[file]), model[file]));
  }
  EXPECT_EQ(volume.RemountAndCheck(), "");
  for (int file : {0, 1}) {
    EXPECT_TRUE(SameBytes(volume.ReadFile(names[file]), model[file]));
    ASSERT_OK(ulibfs_unlink(volume, names[file].c_str()));
  }
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

INSTANTIATE_TEST_SUITE_P(Split, SwapRangeModel,
                         testing::Values(ULIBFS_SPLIT_ADAPTIVE, 4 * kKiB, 64 * kKiB),
                         testing::PrintToStringParamName());

TEST(SwapRange, CopiesNoData) {
  Random random;
  TestVolume volume({.split = 64 * kKiB});
  const std::string first = random.Bytes(72 * kKiB);
  const std::string second = random.Bytes(72 * kKiB);
  volume.WriteFile("a", first);
  volume.WriteFile("b", second);
  const ulibfs_volume_info before = volume.Info();
  ASSERT_OK(ulibfs_swap_range(volume, volume.Open("a"), 0, volume.Open("b"), 0, 72 * kKiB));
  EXPECT_TRUE(SameBytes(volume.ReadFile("a"), second));
  EXPECT_TRUE(SameBytes(volume.ReadFile("b"), first));
  const ulibfs_volume_info after = volume.Info();
  EXPECT_EQ(after.byte_path_bytes, before.byte_path_bytes);
  EXPECT_EQ(after.block_path_bytes, before.block_path_bytes);
  EXPECT_EQ(after.written_back_bytes, before.written_back_bytes);
}

TEST(SwapRange, RefusesBadArgumentsAndChangesNothing) {
  TestVolume volume;
  const std::string first(4 * kPage, 'a');
  volume.WriteFile("a", first);
  volume.WriteFile("b", std::string(4 * kPage - 1, 'b'));
  const int a = volume.Open("a");
  const int b = volume.Open("b");
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 1, b, 0, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, b, 512, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, b, 0, kPage + 1), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, -kPage, b, 0, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, b, 0, -kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, b, 0, 4 * kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, kPage, b, kPage, INT64_MAX / kPage * kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, volume.Open("a"), kPage, 2 * kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, 999, 0, kPage), EBADF);
  for (int flags : {O_RDONLY, O_WRONLY, O_RDWR | O_APPEND}) {
    EXPECT_ERRNO(ulibfs_swap_range(volume, a, 0, volume.Open("b", flags), 0, kPage), EBADF);
  }
  EXPECT_TRUE(SameBytes(volume.ReadFile("a"), first));
}

}  // namespace
}  // namespace mssdfs
