// The file system on the driver.
#include <gmock/gmock.h>

#include "tests/emu/sample_tree.h"
#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

using OnTheDriver = KernelTest;

TEST_P(OnTheDriver, AVolumeGoesFromTheHostToTheGuestAndBack) {
  const TestImages images({.split = 64 * kKiB});
  {
    const Mount volume(images.volume_path());
    WriteSampleTree(volume, "/host");
    const VmResult refused = RunVm({images.volume_path(), "--", "true"});
    EXPECT_TRUE(Exited(refused, 1));
    EXPECT_THAT(refused.errors, testing::HasSubstr("in use"));
  }
  ASSERT_TRUE(Exited(RunVm({images.volume_path(), "--kernel", GetParam(), "--clean-log", "--",
                            "exchange_guest_side"}),
                     0));
  const Mount volume(images.volume_path());
  ExpectSampleTree(volume, "/host");
  ExpectSampleTree(volume, "/guest");
}

TEST_P(OnTheDriver, UlibfsPassesItsSuites) {
  const VmResult result = RunVm({"--kernel", GetParam(), "--clean-log", "--memory-zone", "256M",
                                 "--block-zone", "256M", "--", "sh", "-c", R"sh(
      export MSSDFS_TEST_DEVICE=/dev/mssd0 GTEST_BRIEF=1
      status=0
      for suite in test concurrency_test fast_path_test; do ulibfs_$suite || status=1; done
      # At a device's usual scale, these write too little to overflow the memory zone.
      bulk='*DataLargerThanTheMemoryZone*'
      ulibfs_compare_test --gtest_filter="-$bulk" || status=1
      MSSDFS_TEST_SCALE=0.3 ulibfs_compare_test --gtest_filter="$bulk" || status=1
      mssdfs-driver unload && exit $status)sh"});
  EXPECT_TRUE(Exited(result, 0));
  // The counts of tests passed and skipped.
  if (!HasFailure()) std::cout << Transcript(result);
}

INSTANTIATE_ON_EACH_KERNEL(OnTheDriver);

}  // namespace
}  // namespace mssdfs
