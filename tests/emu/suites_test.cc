// Runs whole suites inside the guest, one boot each.
#include <gmock/gmock.h>

#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

using InTheGuest = KernelTest;

TEST_P(InTheGuest, TheDriverPassesItsSuite) {
  const VmResult result = RunVm({"--kernel", GetParam(), "--clean-log", "--memory-zone", "128M",
                                 "--block-zone", "64M", "--", "kdriver_test"});
  EXPECT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, testing::ContainsRegex("PASSED  . [1-9]"));
}

TEST_P(InTheGuest, AllFourPeersWorkAtOnce) {
  const VmResult result = RunVm({"--kernel", GetParam(), "--clean-log", "--", "sh", "-ec", R"sh(
      uname -r
      for peer in ext4-dax xfs-dax ext4 f2fs; do echo $peer >"$(mssdfs-peer $peer)/name"; done
      for peer in ext4-dax xfs-dax ext4 f2fs; do
        directory=$(mssdfs-peer $peer)
        echo "$(cat "$directory/name") on $(findmnt -no SOURCE,FSTYPE,OPTIONS "$directory")"
      done
      mssdfs-peer btrfs || echo "refused with $?")sh"});
  ASSERT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, testing::StartsWith(GetParam() + "."));
  for (const char* line :
       {"\next4-dax on /dev/pmem. +ext4 [^\n]*dax=always",
        "\nxfs-dax on /dev/pmem. +xfs [^\n]*dax=always", "\next4 on /dev/nvme1n. +ext4 ",
        "\nf2fs on /dev/nvme1n. +f2fs ", "\nrefused with 2\n"}) {
    EXPECT_THAT(result.output, testing::ContainsRegex(line));
  }
  EXPECT_THAT(result.errors, HasSubstr("no peer is called 'btrfs'"));
}

INSTANTIATE_ON_EACH_KERNEL(InTheGuest);

TEST(BenchInTheGuest, UsesTheDriversVolumeAndLeavesItEmpty) {
  const VmResult result = RunVm({"--clean-log", "--", "sh", "-ec", R"sh(
      mssdfs bench io names scaling pswap --quick --repeats 1 --on mssdfs \
        --workloads DRBM,DWOM,DWAL,MWRM,create-write-unlink-private
      mssdfs run /dev/mssd0 -- sh -c 'echo "left: $(ls -A /mssd)."')sh"});
  ASSERT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, HasSubstr("durability: cacheline"));
  EXPECT_THAT(result.output, testing::ContainsRegex("swap-2M +memcpy [^\n]* x pswap\n"));
  EXPECT_THAT(result.output, HasSubstr("left: .\n"));
}

}  // namespace
}  // namespace mssdfs
