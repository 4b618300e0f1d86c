#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_

#include "tools/crashtest/model/full_volume.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {

// What has taken the last of the memory zone.
enum class Filling { kData, kMetadata };

// StartFixture, with /d/b on flash, and both zones then filled by the files in /full. Slot 1 has
// kSetAsidePath. The calls of `preparation` come before the filling.
Driver StartFullFixture(Boot& boot, Placement placement, Filling filling,
                        const Operations& preparation = {});

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_FULL_FIXTURE_H_
