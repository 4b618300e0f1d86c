#ifndef TESTS_ULIBFS_SNAPSHOTS_SNAPSHOTS_H_
#define TESTS_ULIBFS_SNAPSHOTS_SNAPSHOTS_H_

#include <map>
#include <string>

#include "tests/support/test_volume.h"

namespace mssdfs {

// By name, with the bytes that each alone holds.
inline std::map<std::string, int64_t> SnapshotsOf(const std::string& volume) {
  std::map<std::string, int64_t> all;
  const auto add = [](void* to, const ulibfs_snapshot_info* one) {
    (*static_cast<decltype(all)*>(to))[one->name] = static_cast<int64_t>(one->own_bytes);
  };
  EXPECT_EQ(ulibfs_snapshot_list(volume.c_str(), add, &all), 0) << ulibfs_last_error();
  return all;
}

// Unlike `info`, this counts the spare pages too.
inline int64_t FreeBytes(const Mount& volume) {
  struct statvfs figures = {};
  EXPECT_EQ(ulibfs_quiesce(volume), 0);
  EXPECT_EQ(ulibfs_statvfs(volume, "/", &figures), 0);
  return static_cast<int64_t>(figures.f_bfree * kPage - volume.Info().memory_zone.free_bytes);
}

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_SNAPSHOTS_SNAPSHOTS_H_
