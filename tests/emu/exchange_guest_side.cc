// The guest's half of the exchange in ulibfs_test.cc.
#include "tests/emu/sample_tree.h"

namespace mssdfs {
namespace {

TEST(Exchange, TheGuestReadsTheHostsTreeAndWritesItsOwn) {
  const Mount volume("/dev/mssd0");
  EXPECT_STREQ(volume.Info().back_end, "driver");
  ExpectSampleTree(volume, "/host");
  WriteSampleTree(volume, "/guest");
}

}  // namespace
}  // namespace mssdfs
