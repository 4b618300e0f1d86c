#ifndef TESTS_TOOLS_SERVE_SERVED_VOLUME_H_
#define TESTS_TOOLS_SERVE_SERVED_VOLUME_H_

#include <gmock/gmock.h>
#include <grp.h>

#include "tests/support/test_volume.h"

namespace mssdfs {

inline VolumeShape Served(std::vector<std::string> options = {}, VolumeShape shape = {}) {
  shape.service_options = std::move(options);
  return shape;
}

inline ulibfs_service_info ServiceInfo(const Mount& volume) {
  ulibfs_service_info info{};
  EXPECT_EQ(ulibfs_describe_service(volume, &info), 0) << ulibfs_last_error();
  return info;
}

inline constexpr uid_t kAlice = 61001;
inline constexpr uid_t kBob = 61002;

// For good. The user's own group has the same number.
inline void Become(uid_t user, const std::vector<gid_t>& groups = {}) {
  ASSERT_EQ(setgroups(groups.size(), groups.data()), 0);
  ASSERT_EQ(setgid(user), 0);
  ASSERT_EQ(setuid(user), 0);
}

// Runs `body` in a child that is that user, and returns whether it succeeded.
inline bool AsUser(uid_t user, const std::function<void()>& body) {
  return Child([&] {
           Become(user);
           body();
         }).Wait() == 0;
}

}  // namespace mssdfs

#endif  // TESTS_TOOLS_SERVE_SERVED_VOLUME_H_
