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

TEST(ZonesThatDoNotBelongTogether, AreRefusedBeforeTheGuestStarts) {
  const TestImages images({});
  const std::string block = images.volume_path() + "/block";
  const std::string older = ReadWholeFile(block);
  Mount(images.volume_path()).Unmount();
  WriteWholeFile(block, older);
  const VmResult refused = RunVm({images.volume_path(), "--", "true"});
  EXPECT_TRUE(Exited(refused, 1));
  EXPECT_THAT(refused.errors, testing::HasSubstr("the block zone is older"));
}

TEST(BlankDevice, IsRefusedUntilMkfsFormatsItOnce) {
  const ImageVolume volume;
  const VmResult result = RunVm({volume.path(), "--clean-log", "--", "sh", "-c", R"sh(
      for command in info mkfs mkfs fsck info; do
        mssdfs $command /dev/mssd0 >/dev/null
        echo $?
      done)sh"});
  EXPECT_EQ(result.output, "1\n0\n1\n0\n0\n") << Transcript(result);
  EXPECT_THAT(result.errors, testing::ContainsRegex("not formatted.*--force"));
}

// `make test-driver` runs them all.
TEST_P(OnTheDriver, UlibfsPassesASelectionOfItsTests) {
  const VmResult result =
      RunVm({"--kernel", GetParam(), "--clean-log", "--memory-zone", "256M", "--block-zone", "256M",
             "--", "sh", "-c", "tests/ulibfs/run-on-device.sh /dev/mssd0 && mssdfs-driver unload"},
            {.directory = MSSDFS_SOURCE_DIR});
  EXPECT_TRUE(Exited(result, 0));
  // The counts of tests passed and skipped.
  if (!HasFailure()) std::cout << Transcript(result);
}

TEST_P(OnTheDriver, ProgramsBehaveAsOnTheKernelsFileSystem) {
  const VmResult result = RunVm({"--kernel", GetParam(), "--clean-log", "--memory-zone", "128M",
                                 "--block-zone", "128M", "--", "sh", "-ec", R"sh(
                 export MSSDFS_TEST_DEVICE=/dev/mssd0
                 tests/programs/compare.sh mssdfs mount lmdb
                 tests/programs/compare.sh mssdfs run tar
                 mssdfs-driver unload)sh"},
                                {.directory = MSSDFS_SOURCE_DIR});
  EXPECT_TRUE(Exited(result, 0));
}

TEST(TheServiceOnTheDriver, ServesAProgramAndSavesItsCounts) {
  const VmResult result =
      RunVm({"--clean-log", "--memory-zone", "32M", "--block-zone", "32M", "--", "sh", "-ec", R"sh(
                 mssdfs serve /dev/mssd0 --socket /tmp/socket &
                 until [ -S /tmp/socket ]; do kill -0 $! && sleep 0.1 || exit; done
                 mssdfs run /tmp/socket -- sh -c 'echo served >/mssd/file; cat /mssd/file'
                 kill $!
                 wait $!
                 mssdfs run /dev/mssd0 -- sh -c 'echo >/mssd/direct; mssdfs stats /dev/mssd0 --json' |
                   jq -c '[.state, .calls.create]'
                 mssdfs stats /dev/mssd0 --json | jq -c '[.state, .calls.create]'
                 mssdfs fsck /dev/mssd0)sh"});
  EXPECT_TRUE(Exited(result, 0));
  EXPECT_EQ(result.output, "served\n[\"mounted\",2]\n[\"unmounted\",2]\n/dev/mssd0: clean\n");
}

// There are so many links that the snapshot evicts the metadata too.
TEST(SnapshotsOnTheDriver, OutliveAGrowthAndARollback) {
  const VmResult result =
      RunVm({"--clean-log", "--memory-zone", "32M", "--block-zone", "64M", "--", "sh", "-ec", R"sh(
                 mssdfs mkfs /dev/mssd0 --force --memory-zone 16M --block-zone 32M >/dev/null
                 mssdfs run /dev/mssd0 -- perl -e 'symlink "t" x 200, "/mssd/$_" or die for 1..1200;
                   open F, ">/mssd/a"; print F "a" x 1000000; close F;
                   exec qw(cp --reflink=always /mssd/a /mssd/b)'
                 mssdfs snapshot create /dev/mssd0 s >/dev/null
                 mssdfs run /dev/mssd0 -- rm /mssd/a /mssd/7
                 mssdfs grow /dev/mssd0 --memory-zone 32M --block-zone 64M
                 mssdfs run /dev/mssd0@s -- cmp /mssd/a /mssd/b
                 mssdfs snapshot rollback /dev/mssd0 s >/dev/null
                 mssdfs run /dev/mssd0 -- stat -c %s /mssd/a /mssd/7
                 mssdfs fsck /dev/mssd0)sh"});
  EXPECT_TRUE(Exited(result, 0));
  EXPECT_EQ(result.output, "/dev/mssd0: grown\n1000000\n200\n/dev/mssd0: clean\n");
}

INSTANTIATE_ON_EACH_KERNEL(OnTheDriver);

}  // namespace
}  // namespace mssdfs
