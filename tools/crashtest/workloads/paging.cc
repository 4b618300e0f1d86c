// Workloads in which metadata leaves the memory zone between calls, and so comes back within them.
#include <fmt/core.h>

#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/full_fixture.h"
#include "tools/crashtest/workloads/races.h"
#include "tools/crashtest/workloads/random_calls.h"

namespace mssdfs::crashtest {
namespace {

// The first eviction makes the copies, and the second replaces those that the call has outdated.
Sampling EvictAroundACall(Boot& boot, uint64_t number) {
  Driver driver = StartFixture(boot, PlacementNumber(number / 4));
  // The first page has the fixture's inodes. If it goes alone, the page table keeps its place.
  const Operation first = number % 4 == 1 ? Evict(1) : Evict();
  number % 8 == 0 ? driver.Do({first}) : driver.Prepare({first});
  driver.Do({Letter(number), Evict()});
  return {4};
}

// Calls that move or free whole pages which are on flash.
Sampling MoveAndFreeCopies(Boot& boot, uint64_t number) {
  const auto path = [](int link) { return fmt::format("/e/{}", link); };
  Driver driver = StartFixture(boot, Placement::kSplit4K);
  Operations calls;
  if (number % 3 == 0) {
    // The lines move to a larger partition, and the index is split.
    const int links = number % 2 == 0 ? 63 : 160;
    for (int link = 0; link < links; link++) driver.Prepare({Link("/c", path(link))});
    calls = {Link("/c", "/e/x")};
  } else if (number % 3 == 1) {
    for (int link = 0; link < 128; link++) driver.Prepare({Link("/c", path(link))});
    for (int link = 0; link < 126; link++) driver.Prepare({Unlink(path(link))});
    calls = {Unlink(path(126)), Unlink(path(127)), Rmdir("/e")};
  } else {
    driver.Prepare({Fallocate(2, FALLOC_FL_KEEP_SIZE, 2 * kMiB, 9), SetXattr(2, "user.a", 900),
                    Symlink(std::string(300, 't'), "/l")});
    calls = {Fallocate(2, FALLOC_FL_KEEP_SIZE, kGiB, 9), Unlink("/l"), Unlink("/d/b"), Close(2)};
  }
  for (const Operation& call : calls) {
    driver.Prepare({Evict()});
    driver.Do({call});
  }
  return {8};
}

Sampling EvictAmongRandomCalls(Boot& boot, uint64_t number) {
  constexpr int kCalls = 24;
  Driver driver = StartFixture(boot, PlacementNumber(number));
  for (int call = 0; call < kCalls; call++) {
    driver.Do({Evict(boot.prng().Pick<uint64_t>({1, 4, 24, Operation::kEnd}))});
    driver.Do({AnyCall(boot.prng(), driver.model())});
  }
  driver.Unmount();
  return {48};
}

// With no room in either zone, a page comes in only if another goes.
Sampling PageOnAFullVolume(Boot& boot, uint64_t number) {
  Driver driver = StartFullFixture(boot, Placement::kAdaptive, Filling::kMetadata, {Evict()});
  driver.Prepare({Evict()});
  driver.Exhaust(
      [](int link) { return Symlink(std::string(200, 't'), fmt::format("/full/more{}", link)); });
  const Operations promised{Unlink("/s"), Resize(2, 10), Rmdir("/e"), Chmod(0, 0600), Close(3)};
  driver.Do({promised[number % promised.size()], Evict()});
  return {32};
}

// Even numbers kill the evictor, and odd ones a call that pages in.
Sampling KillWhilePaging(Boot& boot, uint64_t number) {
  const auto run = [&](uint64_t point, const Operations& after) {
    Driver driver = StartFixture(boot, PlacementNumber(number / 4));
    if (number % 4 != 0) driver.Prepare({Evict(), Write(2, 70000, 10)});
    const Operation fatal = number % 2 == 0 ? Evict() : Letter(number / 2);
    if (driver.DoAndDie(fatal, {point, number / 2 % 3 != 0})) driver.Do(after);
    return driver.points_passed();
  };
  uint64_t points = 0;
  boot.Rehearse([&] { points = run(UINT64_MAX, {}); });
  run(boot.prng().Below(points + 1), {Mkdir("/x"), Open(0, "/d/b"), Append(0, 30), Evict()});
  return {12};
}

}  // namespace

Sampling RunPaging(Boot& boot, uint64_t index) {
  const uint64_t number = index / 8;
  switch (index % 8) {
    case 1:
      return MoveAndFreeCopies(boot, number);
    case 2:
      return number % 2 == 0 ? EvictAmongRandomCalls(boot, number / 2)
                             : PageOnAFullVolume(boot, number / 2);
    case 3:
    case 4:
      if (boot.testbed().back_end() == BackEnd::kSim) return EvictAroundACall(boot, index);
      return KillWhilePaging(boot, 2 * number + index % 2);
    case 5:
    case 6:
    case 7:
      return RaceWith(boot, Evict());
    default:
      return EvictAroundACall(boot, number);
  }
}

}  // namespace mssdfs::crashtest
