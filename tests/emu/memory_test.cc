// The guest's memory as a CXL device, and as NVDIMMs of each persistence domain.
#include <gmock/gmock.h>

#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

using OnCxl = KernelTest;

TEST_P(OnCxl, TheDeviceIsFoundAndRunsYcsbAndPswap) {
  const VmResult result = RunVm({"--cxl", "--kernel", GetParam(), "--clean-log", "--memory-zone",
                                 "16M", "--block-zone", "64M", "--", "sh", "-ec", R"sh(
      mssdfs devices --json | jq -c '.cxl, (.memory[] | select(.cxl_devices == ["mem0"]) |
        [.use, .persistence_domain])'
      mssdfs attach /dev/cxl/mem0 /dev/nvme0n1 2>&1 || true
      mssdfs ycsb --on mssdfs --workloads a --sync -p recordcount=300 -p operationcount=300 --json |
        jq -c '[.durability, [.results[] | .workload, .errors]]'
      mssdfs fsck /dev/mssd0
      kdriver_test --gtest_filter='Pswap.*')sh"});
  ASSERT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, HasSubstr(R"("persistent_bytes":268435456,"volatile_bytes":0,)"));
  EXPECT_THAT(
      result.output,
      HasSubstr(R"("bytes":268435456,"persistent":true,"enabled":true,"devices":["mem0"])"));
  EXPECT_THAT(result.output, HasSubstr(R"(["attached as /dev/mssd0","memory_controller"])"));
  EXPECT_THAT(result.output, HasSubstr("/dev/cxl/mem0: this only manages a CXL device"));
  EXPECT_THAT(result.output, HasSubstr(R"(["cacheline",["load",0,"a",0]])"));
  EXPECT_THAT(result.output, ContainsRegex("PASSED  . [1-9]"));
}

INSTANTIATE_ON_EACH_KERNEL(OnCxl);

// QEMU drops the stores that no decoder claims, so only another boot shows that they arrived.
TEST(MemoryImage, PassesFromCxlToAnNvdimmAndBack) {
  const ImageVolume volume(std::string(254 << 20, '\0'));
  const auto boot = [&](const char* memory, const char* script) {
    const VmResult result =
        RunVm({volume.path(), memory, "--clean-log", "--", "sh", "-ec", script});
    EXPECT_TRUE(Exited(result, 0));
    return result.output;
  };
  boot("--cxl", "mssdfs mkfs /dev/mssd0; echo first | mssdfs run /dev/mssd0 -- tee /mssd/file");
  boot("--accel=auto", "echo second | mssdfs run /dev/mssd0 -- tee -a /mssd/file");
  EXPECT_EQ(boot("--cxl", "mssdfs run /dev/mssd0 -- cat /mssd/file; mssdfs fsck /dev/mssd0"),
            "first\nsecond\n/dev/mssd0: clean\n");
}

using EachBackEnd = testing::TestWithParam<std::string>;

TEST_P(EachBackEnd, KnowsTheDomainAndWorksInIt) {
  const VmResult result = RunVm({"--persistence-domain", GetParam(), "--clean-log", "--memory-zone",
                                 "62M", "--block-zone", "16M", "--", "sh", "-ec", R"sh(
      use() {
        mssdfs run $1 -- cp /bin/sh /mssd/copy
        mssdfs run $1 -- cmp /bin/sh /mssd/copy
        mssdfs fsck $1
        mssdfs info $1 | sed -n 's/^domain *\([a-z_]*\).*/\1/p'
      }
      use /dev/mssd0
      mssdfs mkfs /tmp/file --memory-path "$(mssdfs-peer ext4-dax)/memory" --memory-zone 16M \
        --block-zone 16M >/dev/null
      use /tmp/file
      mssdfs-driver unload
      ndctl create-namespace --force --reconfig=namespace0.0 --mode=devdax --map=mem >/dev/null
      mssdfs mkfs /tmp/node --memory-path /dev/dax0.0 --memory-zone 16M --block-zone 16M --force \
        >/dev/null
      use /tmp/node)sh"});
  ASSERT_TRUE(Exited(result, 0));
  std::string expected;
  for (const std::string volume : {"/dev/mssd0", "/tmp/file", "/tmp/node"})
    expected += volume + ": clean\n" + GetParam() + "\n";
  EXPECT_EQ(result.output, expected);
}

INSTANTIATE_TEST_SUITE_P(, EachBackEnd,
                         testing::Values("unknown", "memory_controller", "cpu_cache"),
                         [](const auto& domain) { return domain.param; });

}  // namespace
}  // namespace mssdfs
