#include <gmock/gmock.h>

#include <cstring>
#include <optional>

#include "tests/kdriver/driver.h"

namespace mssdfs {
namespace {

struct Range {
  uint64_t address;
  uint64_t bytes;
};

constexpr Range kBadRanges[] = {
    {1, kSmall},
    {0, kSmall + 512},
    {kVirtualBytes, kSmall},
    {kVirtualBytes + kSmall, 0},
    {kVirtualBytes - kSmall, 2 * kSmall},
    {kSmall, -kSmall},
    {-kSmall, 2 * kSmall},
    {MSSD_ZONE_WINDOW, kSmall},
};

// No refused call may disturb the two pages that are there.
class Arguments : public DriverTest {
 protected:
  void SetUp() override {
    ASSERT_EQ(driver.Reserve(0, 2 * kSmall), 0);
    window.Store(0, 10);
    window.Store(kSmall, 11);
    free_bytes = driver.Info().free_bytes;
  }

  void TearDown() override {
    EXPECT_EQ(window.Load(0), 10u);
    EXPECT_EQ(window.Load(kSmall), 11u);
    EXPECT_EQ(driver.Info().free_bytes, free_bytes);
    DriverTest::TearDown();
  }

  uint64_t free_bytes = 0;
};

TEST_F(Arguments, InfoDescribesTheDevice) {
  const mssd_info info = driver.Info();
  EXPECT_EQ(info.abi_version, uint32_t{MSSD_ABI_VERSION});
  EXPECT_EQ(info.table_error, 0);
  EXPECT_EQ(info.virtual_bytes, kVirtualBytes);
  EXPECT_EQ(info.zone_bytes % kHuge, 0u);
  EXPECT_LT(info.zone_bytes - info.free_bytes, kHuge);
  EXPECT_EQ(static_cast<off_t>(info.block_bytes), lseek(OpenFile(kBlockNode).fd(), 0, SEEK_END));
  EXPECT_THAT(info.spare, testing::Each(0u));
}

TEST_F(Arguments, RangesAreAlignedAndInsideTheVirtualSpace) {
  for (const auto [address, bytes] : kBadRanges) {
    SCOPED_TRACE(std::to_string(bytes) + " bytes at " + std::to_string(address));
    EXPECT_EQ(driver.Reserve(address, bytes), EINVAL);
    EXPECT_EQ(driver.Release(address, bytes), EINVAL);
    EXPECT_EQ(driver.Swap(address, kHuge, bytes), EINVAL);
    EXPECT_EQ(driver.Swap(kHuge, address, bytes), EINVAL);
  }
}

TEST_F(Arguments, AnEmptyRangeChangesNothing) {
  for (const uint64_t address : {uint64_t{0}, kVirtualBytes}) {
    EXPECT_EQ(driver.Reserve(address, 0), 0);
    EXPECT_EQ(driver.Release(address, 0), 0);
    EXPECT_EQ(driver.Swap(address, kSmall, 0), 0);
  }
}

TEST_F(Arguments, SwappedRangesDoNotOverlap) {
  EXPECT_EQ(driver.Swap(0, 0, kSmall), EINVAL);
  EXPECT_EQ(driver.Swap(0, kSmall, 2 * kSmall), EINVAL);
  EXPECT_EQ(driver.Swap(kSmall, 0, 2 * kSmall), EINVAL);
}

TEST_F(Arguments, TheFlagIsAnAlignedBackedWordOutsideBothRanges) {
  for (const uint64_t flag : {kSmall + 4, uint64_t{8}, kHuge + 8, 2 * kSmall, kVirtualBytes,
                              uint64_t{MSSD_ZONE_WINDOW}, ~uint64_t{7}}) {
    EXPECT_EQ(driver.Swap(0, kHuge, kSmall, flag), EINVAL) << flag;
    EXPECT_EQ(driver.Swap(kHuge, 0, kSmall, flag), EINVAL) << flag;
  }
}

TEST_F(Arguments, ReserveRefusesUnknownFlagsAndSpareFields) {
  for (mssd_reserve request :
       {mssd_reserve{kHuge, kSmall, 0, 2, 0, 0}, mssd_reserve{kHuge, kSmall, 0, 0, 1, 0},
        mssd_reserve{kHuge, kSmall, 1, 0, 0, 0}}) {
    EXPECT_EQ(driver.Call(MSSD_IOC_RESERVE, &request), EINVAL);
  }
}

TEST_F(Arguments, ReserveCountsNewPagesAndLeavesWhatItIsToldTo) {
  EXPECT_EQ(driver.Reserve(0, driver.Info().zone_bytes), ENOSPC);
  EXPECT_EQ(driver.Reserve(0, kVirtualBytes), ENOSPC);
  for (const uint64_t keep_free : {free_bytes, -kSmall}) {
    mssd_reserve request = {0, 5 * kSmall, keep_free, 0, 0, 0};
    EXPECT_EQ(driver.Call(MSSD_IOC_RESERVE, &request), ENOSPC);
  }
  mssd_reserve request = {0, 5 * kSmall, kHuge, 0, 0, 0};
  EXPECT_EQ(driver.Call(MSSD_IOC_RESERVE, &request), 0);
  EXPECT_EQ(request.added_bytes, 3 * kSmall);
  EXPECT_EQ(driver.Release(2 * kSmall, 3 * kSmall), 0);
}

TEST_F(Arguments, UnknownCommandsAndBadPointers) {
  mssd_info info = {};
  EXPECT_EQ(driver.Call(_IO(MSSD_IOCTL_TYPE, 99), &info), ENOTTY);
  EXPECT_EQ(driver.Call(_IOWR(MSSD_IOCTL_TYPE, 2, struct mssd_info), &info), ENOTTY);
  for (const auto command : {MSSD_IOC_INFO, MSSD_IOC_RESERVE, MSSD_IOC_RELEASE, MSSD_IOC_PSWAP}) {
    EXPECT_EQ(driver.Call(command, nullptr), EFAULT);
  }
  static constexpr mssd_pswap kReadOnly = {0, kSmall, kSmall, MSSD_NO_FLAG, 0};
  EXPECT_EQ(driver.Call(MSSD_IOC_PSWAP, &kReadOnly), EFAULT);
}

// Each copy of the argument faults on the device itself.
TEST_F(Arguments, AnArgumentMayLieInTheRangeThatItChanges) {
  const mssd_pswap request = {0, kSmall, kSmall, MSSD_NO_FLAG, 0};
  for (const uint64_t page : {uint64_t{0}, kSmall}) {
    memcpy(window.At(page + 64), &request, sizeof(request));
  }
  EXPECT_EQ(driver.Call(MSSD_IOC_PSWAP, window.At(64)), 0);
  EXPECT_EQ(window.Load(0), 11u);
  EXPECT_EQ(driver.Call(MSSD_IOC_PSWAP, window.At(64)), 0);
}

TEST_F(Arguments, AReadOnlyFileChangesNothing) {
  const Driver reader(kMemoryNode, O_RDONLY);
  EXPECT_EQ(reader.Info().table_error, 0);
  EXPECT_EQ(reader.Format(), EBADF);
  EXPECT_EQ(reader.Reserve(kHuge, kSmall), EBADF);
  EXPECT_EQ(reader.Release(0, kSmall), EBADF);
  EXPECT_EQ(reader.Swap(0, kSmall, kSmall), EBADF);
  EXPECT_EQ(reader.TryMap(0, kSmall, PROT_READ | PROT_WRITE), EACCES);
  const Window view(reader, 0, kSmall, PROT_READ);
  EXPECT_EQ(view.Load(0), 10u);
  EXPECT_EQ(ErrorOf(mprotect(view.At(0), kSmall, PROT_READ | PROT_WRITE)), EACCES);
}

TEST_F(Arguments, FormatRefusesABadSize) {
  EXPECT_EQ(driver.Format({kHuge + kSmall, 0}), EINVAL);
  EXPECT_EQ(driver.Format({driver.Info().zone_bytes + kHuge, 0}), EINVAL);
  EXPECT_EQ(driver.Format({kHuge, 1}), EINVAL);
  EXPECT_EQ(driver.Call(MSSD_IOC_FORMAT, nullptr), EFAULT);
}

TEST_F(Arguments, FormatIsRefusedBesideOtherFilesAndTheirMappings) {
  std::optional<Driver> other(std::in_place);
  EXPECT_EQ(driver.Format(), EBUSY);
  const Window view(*other, 0, kSmall);
  other.reset();
  EXPECT_EQ(driver.Format(), EBUSY);
}

TEST_F(Arguments, MappingsAreSharedAndInsideAWindow) {
  const uint64_t zone_end = MSSD_ZONE_WINDOW + driver.Info().zone_bytes;
  EXPECT_EQ(driver.TryMap(0, kSmall, PROT_READ, MAP_PRIVATE), EINVAL);
  EXPECT_EQ(driver.TryMap(0, kSmall, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC), 0);
  for (const uint64_t end : {kVirtualBytes, zone_end}) {
    EXPECT_EQ(driver.TryMap(end - kSmall, kSmall, PROT_READ), 0);
    EXPECT_EQ(driver.TryMap(end - kSmall, 2 * kSmall, PROT_READ), EINVAL);
    EXPECT_EQ(driver.TryMap(end, kSmall, PROT_READ), EINVAL);
  }
  EXPECT_EQ(driver.TryMap(MSSD_ZONE_WINDOW - kSmall, 2 * kSmall, PROT_READ), EINVAL);
  const Window last(driver, zone_end - kSmall, kSmall, PROT_READ);
  EXPECT_EQ(mremap(last.At(0), kSmall, 2 * kSmall, MREMAP_MAYMOVE), MAP_FAILED);
}

}  // namespace
}  // namespace mssdfs
