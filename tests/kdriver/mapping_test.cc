#include <sys/resource.h>

#include <csignal>
#include <fstream>

#include "tests/kdriver/driver.h"
#include "tests/support/child.h"

namespace mssdfs {
namespace {

using Mapping = DriverTest;

int64_t Faults() {
  rusage usage;
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_minflt + usage.ru_majflt;
}

// How many pages the MMU's tables of this process take.
int64_t MmuTablePages() {
  std::ifstream status("/proc/self/status");
  int64_t kibibytes = 0;
  for (std::string word; status >> word && word != "VmPTE:";) {
  }
  status >> kibibytes;
  return kibibytes / 4;
}

TEST_F(Mapping, AHoleReadsAsZerosAndAllocatesNothing) {
  const uint64_t free_bytes = driver.Info().free_bytes;
  for (const uint64_t address : {uint64_t{0}, kHuge + 8, kVirtualBytes / 2, kVirtualBytes - 8}) {
    EXPECT_EQ(window.Load(address), 0u);
  }
  EXPECT_EQ(driver.Info().free_bytes, free_bytes);
}

TEST_F(Mapping, AStoreToAHoleIsSigbusWhetherOrNotItWasRead) {
  EXPECT_EQ(window.SignalOfStore(0), SIGBUS);
  EXPECT_EQ(window.Load(kHuge), 0u);
  EXPECT_EQ(window.SignalOfStore(kHuge), SIGBUS);
  EXPECT_EQ(window.SignalOfStore(kHuge + kSmall), SIGBUS);
  EXPECT_EQ(window.Load(kHuge), 0u);
}

TEST_F(Mapping, TheKernelCannotStoreToAHoleEither) {
  const OpenFile random("/dev/urandom", O_RDONLY);
  const OpenFile block(kBlockNode, O_RDONLY | O_DIRECT);
  EXPECT_EQ(window.Load(0), 0u);
  EXPECT_EQ(ErrorOf(read(random.fd(), window.At(0), kSmall)), EFAULT);
  EXPECT_EQ(window.Load(0), 0u);
  EXPECT_EQ(ErrorOf(read(block.fd(), window.At(0), kSmall)), EFAULT);
  EXPECT_EQ(window.Load(0), 0u);
}

TEST_F(Mapping, MprotectKeepsPagesAndNeverMakesAHoleWritable) {
  ASSERT_EQ(driver.Reserve(0, kHuge + kSmall), 0);
  const uint64_t hole = kHuge + kSmall;
  for (const uint64_t address : {uint64_t{0}, kHuge}) window.Store(address, 7);
  EXPECT_EQ(window.Load(hole), 0u);
  for (const int protection : {PROT_NONE, PROT_READ}) {
    ASSERT_EQ(mprotect(window.At(0), 2 * kHuge, protection), 0);
    EXPECT_EQ(window.SignalOfStore(0), SIGSEGV);
    EXPECT_EQ(window.SignalOfStore(kHuge), SIGSEGV);
    ASSERT_EQ(mprotect(window.At(0), 2 * kHuge, PROT_READ | PROT_WRITE), 0);
    for (const uint64_t address : {uint64_t{0}, kHuge}) {
      EXPECT_EQ(window.Load(address), 7u);
      EXPECT_EQ(window.SignalOfStore(address, 7), 0);
    }
    EXPECT_EQ(window.SignalOfStore(hole), SIGBUS);
  }
}

TEST_F(Mapping, AReleasedRangeIsAHoleAgain) {
  ASSERT_EQ(driver.Reserve(0, kHuge), 0);
  for (uint64_t page = 0; page < 3; ++page) window.Store(page * kSmall, 5);
  ASSERT_EQ(driver.Release(kSmall, kSmall), 0);
  EXPECT_EQ(window.Load(0), 5u);
  EXPECT_EQ(window.Load(kSmall), 0u);
  EXPECT_EQ(window.Load(2 * kSmall), 5u);
  EXPECT_EQ(window.SignalOfStore(kSmall), SIGBUS);
  ASSERT_EQ(driver.Reserve(0, kHuge), 0);
  EXPECT_EQ(window.Load(kSmall), 0u);
  EXPECT_EQ(window.SignalOfStore(kSmall), 0);
}

TEST_F(Mapping, HugePagesNeedNoLastLevelTables) {
  constexpr int64_t kSlots = 16;
  const auto tables_to_touch = [&](uint64_t start, uint64_t bytes_in_each) {
    for (int64_t i = 0; i < kSlots; ++i) {
      EXPECT_EQ(driver.Reserve(start + i * kHuge, bytes_in_each), 0);
    }
    const int64_t before = MmuTablePages();
    for (int64_t i = 0; i < kSlots; ++i) window.Store(start + i * kHuge, 1);
    return MmuTablePages() - before;
  };
  EXPECT_EQ(reinterpret_cast<uintptr_t>(window.At(0)) % kHuge, 0u);
  EXPECT_LE(tables_to_touch(0, kHuge), 4);
  EXPECT_GE(tables_to_touch(kSlots * kHuge, kSmall), kSlots);
}

TEST_F(Mapping, OneReadFaultMakesAWholeRunWritable) {
  for (const uint64_t bytes : {kHuge - 2 * kSmall, kHuge}) {
    const uint64_t start = bytes == kHuge ? kHuge : kSmall;
    ASSERT_EQ(driver.Reserve(start, bytes), 0);
    const int64_t before = Faults();
    window.Load(start + bytes / 2);
    for (uint64_t at = 0; at < bytes; at += kSmall) window.Store(start + at, 1);
    EXPECT_EQ(Faults() - before, 1);
  }
  EXPECT_EQ(window.SignalOfStore(0), SIGBUS);
  EXPECT_EQ(window.SignalOfStore(kHuge - kSmall), SIGBUS);
}

TEST_F(Mapping, ReservingLeavesBackedPagesMapped) {
  ASSERT_EQ(driver.Reserve(kSmall, kSmall), 0);
  window.Store(kSmall, 1);
  ASSERT_EQ(driver.Reserve(0, 3 * kSmall), 0);
  const int64_t before = Faults();
  window.Store(kSmall, 2);
  EXPECT_EQ(Faults() - before, 0);
}

TEST_F(Mapping, ASmallMappingOfAHugePageStaysWithinItself) {
  ASSERT_EQ(driver.Reserve(0, kHuge), 0);
  for (uint64_t page = 0; page < 8; ++page) window.Store(page * kSmall, page);
  const Window part(driver, 2 * kSmall, 4 * kSmall);
  ASSERT_EQ(mprotect(part.At(0), kSmall, PROT_NONE), 0);
  ASSERT_EQ(mprotect(part.At(3 * kSmall), kSmall, PROT_NONE), 0);
  EXPECT_EQ(part.Load(kSmall), 3u);
  EXPECT_EQ(part.Load(2 * kSmall), 4u);
  EXPECT_EQ(part.SignalOfLoad(0), SIGSEGV);
  EXPECT_EQ(part.SignalOfLoad(3 * kSmall), SIGSEGV);
}

TEST_F(Mapping, AChildOfForkSharesTheMapping) {
  ASSERT_EQ(driver.Reserve(0, kHuge + kSmall), 0);
  window.Store(0, 1);
  window.Store(kHuge, 2);
  EXPECT_EQ(window.Load(kHuge + kSmall), 0u);
  Child child([&] {
    window.Store(0, window.Load(0) + 10);
    window.Store(kHuge, window.Load(kHuge) + 10);
    EXPECT_EQ(window.SignalOfStore(kHuge + kSmall), SIGBUS);
  });
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(window.Load(0), 11u);
  EXPECT_EQ(window.Load(kHuge), 12u);
}

TEST_F(Mapping, TheZoneWindowShowsTheMediaAndIsNeverWritable) {
  const uint64_t bytes = driver.Info().zone_bytes;
  const Window zone(driver, MSSD_ZONE_WINDOW, bytes, PROT_READ);
  ASSERT_EQ(driver.Reserve(kHuge, kSmall), 0);
  window.Store(kHuge, 42);
  ppt table = {};
  ppt_run run = {};
  ASSERT_EQ(ppt_open(&table, zone.At(0), bytes, nullptr), 0);
  ASSERT_EQ(ppt_lookup(&table, kHuge / kSmall, &run), 0);
  EXPECT_EQ(zone.Load(run.page * kSmall), 42u);
  EXPECT_EQ(zone.SignalOfLoad(bytes - 8), 0);
  EXPECT_EQ(Window(driver, MSSD_ZONE_WINDOW, kSmall, PROT_READ).Load(0), PPT_MAGIC);

  EXPECT_EQ(zone.SignalOfStore(0), SIGSEGV);
  EXPECT_EQ(ErrorOf(mprotect(zone.At(0), kSmall, PROT_READ | PROT_WRITE)), EACCES);
  EXPECT_EQ(driver.TryMap(MSSD_ZONE_WINDOW, kSmall, PROT_READ | PROT_WRITE), EACCES);
}

TEST_F(Mapping, FormattingShootsEverythingDown) {
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  window.Store(0, 1);
  ASSERT_EQ(driver.Format({2 * kHuge, 0}), 0);
  EXPECT_EQ(driver.Info().free_bytes / kHuge, 1u);
  EXPECT_EQ(window.Load(0), 0u);
  EXPECT_EQ(window.SignalOfStore(0), SIGBUS);
}

}  // namespace
}  // namespace mssdfs
