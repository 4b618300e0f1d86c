// The guest's half of tests/emu/reboot_test.cc.
#include <csignal>

#include "tests/kdriver/boot_image.h"
#include "tests/kdriver/driver.h"

namespace mssdfs::boot_image {
namespace {

class Boot : public testing::Test {
 protected:
  const Driver driver;
  const Window window{driver};
  const OpenFile block{kBlockNode, O_RDWR | O_DIRECT};
};

using EveryBoot = Boot;
using FirstBoot = Boot;
using SecondBoot = Boot;

TEST_F(EveryBoot, TheInterruptedSwapIsWhole) {
  for (uint64_t i = 0; i < kSwappedPages; ++i) {
    ASSERT_EQ(window.Load((kSwappedFrom + i) * kSmall), 0u);
    ASSERT_EQ(window.Load((kSwappedTo + i) * kSmall), kSwappedFrom + i);
  }
}

TEST_F(EveryBoot, DamagedEntriesFailAndTheirNeighboursWork) {
  EXPECT_EQ(window.Load(kBesideDamage * kSmall), kBesideDamage);
  for (const uint64_t page : kDamaged) {
    SCOPED_TRACE(page);
    EXPECT_EQ(window.SignalOfLoad(page * kSmall), SIGBUS);
    EXPECT_EQ(window.SignalOfStore(page * kSmall), SIGBUS);
    EXPECT_EQ(driver.Reserve(page * kSmall, kSmall), EUCLEAN);
    EXPECT_EQ(driver.Release(page * kSmall, kSmall), EUCLEAN);
    EXPECT_EQ(driver.Swap(0, page * kSmall, kSmall), EUCLEAN);
    EXPECT_EQ(driver.Swap(0, kSmall, kSmall, page * kSmall), EUCLEAN);
  }
}

TEST_F(FirstBoot, WritesBothZones) {
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  window.Store(0, kWrittenInGuest);
  ASSERT_EQ(pwrite(block.fd(), window.At(0), kSmall, 0), ssize_t{kSmall});
  ASSERT_EQ(fdatasync(block.fd()), 0);
  ASSERT_EQ(driver.Swap(0, kWrittenInGuest * kSmall, kSmall), 0);
}

TEST_F(SecondBoot, FindsWhatTheFirstWrote) {
  EXPECT_EQ(window.Load(kWrittenInGuest * kSmall), kWrittenInGuest);
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  ASSERT_EQ(pread(block.fd(), window.At(0), kSmall, 0), ssize_t{kSmall});
  EXPECT_EQ(window.Load(0), kWrittenInGuest);
}

}  // namespace
}  // namespace mssdfs::boot_image
