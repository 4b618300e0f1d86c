#include <sys/stat.h>

#include <optional>

#include "tests/kdriver/driver.h"
#include "tests/ppt/zone_model.h"
#include "tests/support/child.h"

namespace mssdfs {
namespace {

constexpr uint64_t kFlag = kFlagPage * kSmall + kFlagWord * sizeof(uint64_t);

class Pswap : public DriverTest {
 protected:
  int Run(const ZoneOperation& operation) {
    const auto [kind, a, b, pages] = operation;
    if (kind == ZoneOperation::kReserve) return driver.Reserve(a * kSmall, pages * kSmall);
    if (kind == ZoneOperation::kRelease) return driver.Release(a * kSmall, pages * kSmall);
    window.Store(kFlag, 0);
    const int error = driver.Swap(a * kSmall, b * kSmall, pages * kSmall, kFlag);
    EXPECT_EQ(window.Load(kFlag), 1u);
    return error;
  }

  // Reads every page that is or was backed, so that the next change has mappings to shoot down.
  testing::AssertionResult Shows(const ZoneContent& before, const ZoneContent& after) {
    auto next = after.begin();
    for (const auto& [page, tag] : before) {
      while (next != after.end() && next->first < page) ++next;
      if ((next == after.end() || next->first != page) && window.Load(page * kSmall) != 0) {
        return testing::AssertionFailure() << "page " << page << " should be a hole";
      }
    }
    for (const auto& [page, tag] : after) {
      if (window.Load(page * kSmall) != tag) {
        return testing::AssertionFailure() << "page " << page << " has the wrong tag";
      }
    }
    return testing::AssertionSuccess();
  }
};

// The parameter is the number of groups.
class DriverModel : public Pswap, public testing::WithParamInterface<uint32_t> {};

TEST_P(DriverModel, RandomOperationsMatchIt) {
  const bool divided = GetParam() != 0;
  const auto choose = divided ? ZoneOperation::ChooseForGroups : ZoneOperation::Choose;
  Random random;
  if (divided) {
    ASSERT_EQ(driver.Divide(GetParam()), 0);
  }
  const uint64_t free_when_empty = driver.Info().free_bytes;
  ASSERT_EQ(driver.Reserve(kFlagPage * kSmall, kSmall), 0);
  ZoneContent content;
  for (int step = 0; step < Scaled(divided ? 150 : 600); ++step) {
    const ZoneOperation operation =
        content.size() > 12 * kHugePages
            ? ZoneOperation{ZoneOperation::kRelease, random.PickFrom(content).first, 0, 1024}
            : choose(random, 3 * kHugePages);
    if (operation.a + operation.pages > PPT_VIRTUAL_PAGES) continue;
    SCOPED_TRACE("step " + std::to_string(step) + ": " + operation.ToString());
    ASSERT_EQ(Run(operation), 0);
    ZoneContent after = ContentAfter(content, operation);
    ASSERT_TRUE(Shows(content, after));
    for (auto& [page, tag] : after) {
      if (tag == 0) window.Store(page * kSmall, tag = random.Next() | 1);
    }
    content = std::move(after);
  }
  ASSERT_EQ(driver.Release(0, kVirtualBytes), 0);
  // The groups' common table stays.
  EXPECT_EQ(driver.Info().free_bytes, free_when_empty - (divided ? kSmall : 0));
}

INSTANTIATE_TEST_SUITE_P(, DriverModel, testing::Values(0, 4), testing::PrintToStringParamName());

TEST_F(Pswap, AGigabyteAndItsEdgesTakeFourPairsOfEntries) {
  constexpr uint64_t kBytes = 262658 * kSmall;
  constexpr uint64_t kA = (kGigaPages - kHugePages - 1) * kSmall;
  constexpr uint64_t kB = kA + 4 * kGigaPages * kSmall;
  const uint64_t offsets[] = {0, kSmall, kBytes / 2, kBytes - kSmall};
  for (const uint64_t offset : offsets) {
    ASSERT_EQ(driver.Reserve(kA + offset, kSmall), 0);
    window.Store(kA + offset, offset + 1);
  }
  mssd_pswap request = {kA, kB, kBytes, MSSD_NO_FLAG, 0};
  ASSERT_EQ(driver.Call(MSSD_IOC_PSWAP, &request), 0);
  EXPECT_EQ(request.exchanged_entries, 4u);
  for (const uint64_t offset : offsets) {
    EXPECT_EQ(window.Load(kA + offset), 0u);
    EXPECT_EQ(window.Load(kB + offset), offset + 1);
  }
}

// The second process has a mapping inherited by fork, and one through a device node of its own.
TEST_F(Pswap, ASecondProcessSeesEachChangeAtOnce) {
  struct stat status;
  ASSERT_EQ(stat(kMemoryNode, &status), 0);
  constexpr char kOtherNode[] = "/dev/mssd0-other-node";
  ASSERT_EQ(mknod(kOtherNode, S_IFCHR | 0600, status.st_rdev), 0);
  for (const uint64_t bytes : {kSmall, kHuge}) {
    const uint64_t a = bytes == kSmall ? 2 * kHuge : 8 * kHuge;
    const uint64_t b = a + 2 * kHuge;
    ASSERT_EQ(driver.Reserve(a, bytes), 0);
    window.Store(a, 1);
    Channel go;
    Channel done;
    Child reader([&] {
      const Driver other_driver(kOtherNode);
      const Window other(other_driver);
      while (const std::optional<std::string> expected = go.Receive()) {
        for (const Window* view : {&window, &other}) {
          EXPECT_EQ(std::to_string(view->Load(a)) + std::to_string(view->Load(b)), *expected);
        }
        done.Send();
      }
    });
    const auto sees = [&](const char* expected) { return go.Send(expected) && done.Receive(); };
    EXPECT_TRUE(sees("10"));
    EXPECT_EQ(driver.Reserve(b, bytes), 0);
    window.Store(b, 2);
    EXPECT_TRUE(sees("12"));
    EXPECT_EQ(driver.Swap(a, b, bytes), 0);
    EXPECT_TRUE(sees("21"));
    EXPECT_EQ(driver.Release(a, bytes), 0);
    EXPECT_TRUE(sees("01"));
    go.Close();
    EXPECT_EQ(reader.Wait(), 0);
  }
  EXPECT_EQ(unlink(kOtherNode), 0);
}

}  // namespace
}  // namespace mssdfs
