// Loading and unloading the module, on zones that are written while it is away.
#include <gmock/gmock.h>
#include <sys/syscall.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <set>

#include "tests/kdriver/driver.h"
#include "tests/ppt/zone_model.h"

namespace mssdfs {
namespace {

class Attach : public testing::Test {
 protected:
  void TearDown() override {
    if (access(kMemoryNode, F_OK) != 0) {
      EXPECT_EQ(Load(), 0);
    }
  }

  static std::string Parameter(const std::string& name) {
    std::string value;
    std::ifstream("/sys/module/mssd/parameters/" + name) >> value;
    return value;
  }

  static int Unload() { return ErrorOf(syscall(SYS_delete_module, "mssd", O_NONBLOCK)); }
  static int LoadWith(const std::string& parameters) {
    const OpenFile module("/run/mssdfs/boot/mssd.ko", O_RDONLY);
    return ErrorOf(syscall(SYS_finit_module, module.fd(), parameters.c_str(), 0));
  }
  int Load() const { return LoadWith("memory=" + memory + " block=" + block); }

  void ReloadOn(const void* zone, uint64_t bytes) const {
    ASSERT_EQ(Unload(), 0);
    ASSERT_EQ(pwrite(OpenFile(memory, O_RDWR | O_DIRECT).fd(), zone, bytes, 0),
              static_cast<ssize_t>(bytes));
    ASSERT_EQ(Load(), 0);
  }
  void ReloadOn(TestZone& zone) const { ReloadOn(zone.media().base(), zone.media().bytes()); }

  void ExpectRefused(TestZone& zone, int error) const {
    ReloadOn(zone);
    const Driver driver;
    EXPECT_EQ(driver.Info().table_error, error);
    EXPECT_EQ(driver.Info().free_bytes, 0u);
    EXPECT_EQ(driver.Reserve(0, kSmall), error);
    EXPECT_EQ(driver.Release(0, kSmall), error);
    EXPECT_EQ(driver.Swap(0, kSmall, kSmall), error);
    EXPECT_EQ(driver.TryMap(0, kSmall, PROT_READ), error);
    const Window media(driver, MSSD_ZONE_WINDOW, kHuge, PROT_READ);
    EXPECT_EQ(memcmp(media.At(0), zone.media().base(), kHuge), 0);
    EXPECT_EQ(driver.Format(), 0);
    EXPECT_EQ(driver.Info().table_error, 0);
    EXPECT_EQ(driver.Reserve(0, kSmall), 0);
  }

  const std::string memory = Parameter("memory");
  const std::string block = Parameter("block");
};

TEST_F(Attach, DataOutlivesTheModule) {
  {
    const FormattedDriver driver;
    const Window window(driver);
    ASSERT_EQ(driver.Reserve(0, kHuge + kSmall), 0);
    window.Store(0, 1);
    window.Store(kHuge, 2);
    ASSERT_EQ(driver.Swap(0, 4 * kHuge, 2 * kHuge), 0);
  }
  ASSERT_EQ(Unload(), 0);
  EXPECT_NE(access(kMemoryNode, F_OK), 0);
  EXPECT_NE(access(kBlockNode, F_OK), 0);
  ASSERT_EQ(Load(), 0);
  const Driver driver;
  const Window window(driver);
  EXPECT_EQ(window.Load(0), 0u);
  EXPECT_EQ(window.Load(4 * kHuge), 1u);
  EXPECT_EQ(window.Load(5 * kHuge), 2u);
}

TEST_F(Attach, AnOpenNodeOrAMappingKeepsTheModule) {
  for (const char* path : {kMemoryNode, kBlockNode}) {
    const OpenFile node(path);
    EXPECT_EQ(Unload(), EWOULDBLOCK);
  }
  const Window window(FormattedDriver{});
  EXPECT_EQ(Unload(), EWOULDBLOCK);
}

TEST_F(Attach, ClaimsBothDevicesExclusively) {
  for (const std::string& path : {memory, block}) {
    EXPECT_EQ(ErrorOf(open(path.c_str(), O_RDONLY | O_EXCL)), EBUSY);
  }
  ASSERT_EQ(Unload(), 0);
  for (const std::string& path : {memory, block}) {
    const OpenFile holder(path, O_RDONLY | O_EXCL);
    EXPECT_EQ(Load(), EBUSY);
  }
}

TEST_F(Attach, RefusesTheWrongDevices) {
  ASSERT_EQ(Unload(), 0);
  EXPECT_EQ(LoadWith("memory=" + memory), EINVAL);
  EXPECT_EQ(LoadWith("block=" + block), EINVAL);
  EXPECT_EQ(LoadWith("memory=/dev/missing block=" + block), ENOENT);
  EXPECT_EQ(LoadWith("memory=" + memory + " block=/dev/null"), ENOTBLK);
  EXPECT_EQ(LoadWith("memory=" + memory + " block=" + memory), EBUSY);
  EXPECT_EQ(LoadWith("memory=" + block + " block=" + memory), EOPNOTSUPP);
}

TEST_F(Attach, SaysWhyAHeaderIsUnusable) {
  const std::pair<void (*)(struct ppt_header&), int> cases[] = {
      {[](struct ppt_header& header) { header.geometry.magic = 0; }, ENODATA},
      {[](struct ppt_header& header) { header.geometry.version++; }, EPROTONOSUPPORT},
      {[](struct ppt_header& header) { header.geometry.pages *= 2; }, EUCLEAN},
      {[](struct ppt_header& header) { header.free_pages = ~0ULL; }, EUCLEAN},
      {[](struct ppt_header& header) { header.task.kind = 99; }, EUCLEAN},
  };
  for (const auto& [damage, error] : cases) {
    TestZone zone(kHugePages);
    damage(*ppt_header(zone.table()));
    ExpectRefused(zone, error);
  }
}

TEST_F(Attach, RefusesATableOfALargerZone) {
  TestZone zone(Driver().Info().zone_bytes / kSmall + kHugePages);
  ReloadOn(zone.media().base(), kHuge);
  EXPECT_EQ(Driver().Info().table_error, ERANGE);
}

TEST_F(Attach, FinishesOrForgetsASwapThatLostPower) {
  // Misaligned by a page, so that the swap takes many log records.
  const ZoneOperation swap = {ZoneOperation::kSwap, kHugePages, kGigaPages + 1, 600};
  Random random;
  TestZone zone(4 * kHugePages);
  ASSERT_EQ(zone.Reserve(kFlagPage, 1, PPT_RESERVE_ZERO), 0);
  ASSERT_EQ(zone.Reserve(swap.a, swap.pages, PPT_RESERVE_ZERO), 0);
  ZoneContent before = ReadContent(zone);
  TagNewPages(zone, before, random);
  zone.media().Checkpoint();
  zone.media().StopAt(TestMedia::kNever);
  ASSERT_EQ(swap.RunOn(zone), 0);
  const uint64_t steps = zone.media().steps();

  std::set<uint64_t> flags;
  for (uint64_t eighths = 0; eighths < 8; ++eighths) {
    zone.media().RollBack();
    ASSERT_EQ(zone.Open(), 0);
    zone.media().StopAt(steps * eighths / 8 + random.Below(steps / 64));
    swap.RunOn(zone);
    zone.media().CutPower(random);
    ReloadOn(zone);
    const Driver driver;
    const Window window(driver);
    const uint64_t flag = window.Load(kFlagPage * kSmall + kFlagWord * sizeof(uint64_t));
    flags.insert(flag);
    for (const auto& [page, tag] : flag == 1 ? ContentAfter(before, swap) : before) {
      ASSERT_EQ(window.Load(page * kSmall), tag) << "cut at " << eighths << "/8, page " << page;
    }
    EXPECT_EQ(driver.CountTableProblems(), 0u);
  }
  EXPECT_THAT(flags, testing::ElementsAre(0, 1));
}

TEST_F(Attach, FinishesTheReleaseOfAGroupThatLostPower) {
  constexpr uint64_t kFirst = GroupSpacePage(2);
  Random random;
  TestZone zone(4 * kHugePages, 4);
  ASSERT_EQ(zone.Reserve(kFirst, kHugePages), 0);
  *zone.Words(kFirst) = *zone.Words(kFirst + 1) = 7;
  zone.Checkpoint();
  // The first step splits the 2 MiB page, and stores the task.
  zone.media().StopAt(10);
  ASSERT_EQ(zone.Release(kFirst + 1, 1), 0);
  zone.media().CutPower(random);
  ReloadOn(zone);
  const Driver driver;
  const Window window(driver);
  EXPECT_EQ(window.Load(kFirst * kSmall), 7u);
  EXPECT_EQ(window.Load((kFirst + 1) * kSmall), 0u);
  EXPECT_EQ(driver.CountTableProblems(), 0u);
}

TEST_F(Attach, SurvivesRandomDamageToTheTables) {
  Random random;
  int refusals = 0;
  for (int round = 0; round < Scaled(12); ++round) {
    TestZone zone(4 * kHugePages);
    ASSERT_EQ(zone.Reserve(kHugePages - 8, kHugePages + 16), 0);
    ASSERT_EQ(zone.Reserve(kTopPages, 1), 0);  // the last record, which recovery replays
    for (int i = 0; i < 3; ++i) {
      const uint64_t plausible = random.Below(4 * kHugePages) * kSmall | random.Between(1, 3);
      *zone.Entry(kHugePages - 1 - i, 0) = random.OneIn(2) ? plausible : random.Next();
    }
    *zone.Entry(random.Below(3) * kHugePages, static_cast<int>(random.Between(1, 3))) =
        random.Below(32) * kSmall | PPT_ENTRY_PRESENT;
    ReloadOn(zone);
    const Driver driver;
    const Window window(driver);
    for (int step = 0; step < 30; ++step) {
      const uint64_t address = (random.Between(1, 2) * kHugePages - random.Below(12)) * kSmall;
      const uint64_t bytes = random.Skewed(2 * kHugePages) * kSmall;
      EXPECT_THAT(window.SignalOfLoad(address), testing::AnyOf(0, SIGBUS));
      EXPECT_THAT(window.SignalOfStore(address, random.Next()), testing::AnyOf(0, SIGBUS));
      const int error = step % 3 == 0   ? driver.Reserve(address, bytes)
                        : step % 3 == 1 ? driver.Swap(address, 8 * kHuge, bytes)
                                        : driver.Release(address, bytes);
      EXPECT_THAT(error, testing::AnyOf(0, EUCLEAN, ENOSPC));
      refusals += error == EUCLEAN;
    }
  }
  EXPECT_GT(refusals, 0);
}

}  // namespace
}  // namespace mssdfs
