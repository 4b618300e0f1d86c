#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_

#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {

// What has taken the last of the memory zone.
enum class Filling { kData, kMetadata };

// The bytes that fallocate has set aside, on flash, for the empty file in slot 1.
inline constexpr uint64_t kSetAsideBytes = 80 * kKiB;

// StartFixture, with /d/b on flash, and both zones then filled by the files in /full.
Driver StartFullFixture(Boot& boot, Placement placement, Filling filling);

// For any recovered volume. If it is one of those, what was set aside can still be written, and
// deleting then makes room.
void ProbeFullFixture(Driver& driver);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_
