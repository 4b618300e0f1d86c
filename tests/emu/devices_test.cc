// docs/devices.md, in one boot.
#include <gmock/gmock.h>

#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

TEST(RealDevices, EachRecipeWorksAsTheManualGivesIt) {
  // With its header the NVDIMM is then a multiple of 16 MiB, as ndctl wants by default.
  const VmResult result = RunVm({"--kernel", "6.12", "--clean-log", "--memory-zone", "126M",
                                 "--block-zone", "128M", "--", "tests/emu/devices/recipes.sh"},
                                {.directory = MSSDFS_SOURCE_DIR});
  EXPECT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, testing::EndsWith("on a DAX mount\n"));
}

}  // namespace
}  // namespace mssdfs
