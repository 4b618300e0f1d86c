#include "tools/crashtest/workloads/full_fixture.h"

#include <fmt/core.h>

#include <utility>

namespace mssdfs::crashtest {

// Most is taken by fallocate past the end of a file, which leaves no bytes to compare in every
// state.
Driver StartFullFixture(Boot& boot, Placement placement, Filling filling,
                        const Operations& preparation) {
  Driver driver = StartFixture(boot, placement);
  driver.Prepare(preparation);
  driver.Prepare({WriteBackFile(2), Mkdir("/full"), Close(1), Create(1, kSetAsidePath),
                  Fallocate(1, FALLOC_FL_KEEP_SIZE, 0, kSetAsideBytes), WriteBackFile(1), Close(1),
                  Create(1, kBallastPath)});
  uint64_t end = 0;
  for (const uint64_t step : {kMiB, 64 * kKiB, kPageBytes}) {
    driver.Exhaust([&](int /*number*/) {
      return Fallocate(1, FALLOC_FL_KEEP_SIZE, std::exchange(end, end + step), step);
    });
    end -= step;
  }
  driver.Prepare({Close(1), Create(1, "/full/data")});
  for (const uint64_t step : {256 * kKiB, 16 * kKiB, kKiB}) {
    driver.Exhaust([step](int /*number*/) { return Append(1, step); });
  }
  if (filling == Filling::kMetadata) {
    // A long target takes a page, and attributes take the records that are left.
    driver.Exhaust(
        [](int number) { return Symlink(std::string(200, 't'), fmt::format("/full/{}", number)); });
    for (const uint64_t bytes : {8000, 900, 50}) {
      driver.Exhaust([bytes](int number) {
        return SetXattr(1, fmt::format("user.{}.{}", bytes, number), bytes);
      });
    }
  }
  driver.Prepare({Close(1), Open(1, kSetAsidePath)});
  return driver;
}

}  // namespace mssdfs::crashtest
