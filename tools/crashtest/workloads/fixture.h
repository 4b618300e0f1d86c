#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FIXTURE_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FIXTURE_H_

#include <cstdint>

#include "tools/crashtest/model/driver.h"

namespace mssdfs::crashtest {

// What decides the path that a write takes.
enum class Placement { kAdaptive, kSplit4K, kSplit64K, kNearlyFull };
inline constexpr uint64_t kPlacements = 4;

inline Placement PlacementNumber(uint64_t number) {
  return static_cast<Placement>(number % kPlacements);
}

// Formats and mounts a volume, and gives it a few files:
//   /a    9000 bytes, open in slots 0 and 1      /c, /d/c   two links to 100 bytes
//   /d/b  70000 bytes, open in slot 2            /s         a symbolic link
//   /e    an empty directory                     slot 3     a file of O_TMPFILE, 200 bytes
Driver StartFixture(Boot& boot, Placement placement);

// The calls that pairs and triples are made of. Each has an effect on the fixture.
const Operations& Alphabet();
// Goes through them in turn.
inline const Operation& Letter(uint64_t number) { return Alphabet()[number % Alphabet().size()]; }

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FIXTURE_H_
