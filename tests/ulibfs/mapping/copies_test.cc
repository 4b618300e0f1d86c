// The bound on the host memory that shadows and private copies take.
#include <gmock/gmock.h>
#include <sys/mman.h>

#include <cstring>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class BoundedCopies : public testing::Test {
 protected:
  void SetUp() override {
    if (volume_.service() != nullptr) GTEST_SKIP() << "a client has no shadows";
    for (const char* name : {"a", "b"}) volume_.WriteFile(name, std::string(3 * kMiB, *name));
    ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
    volume_.Remount("copies=5M");
  }

  void* Map(const char* name, int64_t bytes, int flags = MAP_SHARED) const {
    return ulibfs_mmap(volume_, nullptr, bytes, PROT_READ | PROT_WRITE, flags, volume_.Open(name),
                       0);
  }
  void ExpectRefusal(const char* name, int64_t bytes, int flags = MAP_SHARED) const {
    ASSERT_EQ(Map(name, bytes, flags), MAP_FAILED);
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("mount option copies="));
  }

  TestVolume volume_;
};

TEST_F(BoundedCopies, CountTheShadowsOfEveryMount) {
  ASSERT_NE(Map("a", 3 * kMiB), MAP_FAILED);
  ExpectRefusal("b", 3 * kMiB);
  ExpectRefusal("b", 3 * kMiB, MAP_PRIVATE);
  const Mount other(volume_.path(), "copies=5M");
  EXPECT_EQ(ulibfs_mmap(other, nullptr, 3 * kMiB, PROT_READ, MAP_SHARED, other.Open("b"), 0),
            MAP_FAILED);
  // A second mapping of the same pages needs no copy.
  EXPECT_NE(ulibfs_mmap(other, nullptr, kMiB, PROT_READ, MAP_SHARED, other.Open("a"), 0),
            MAP_FAILED);
  EXPECT_NE(Map("b", kMiB, MAP_PRIVATE), MAP_FAILED);
}

TEST_F(BoundedCopies, GiveTheRoomOfAnEndedShadowToTheNext) {
  ASSERT_OK(ulibfs_munmap(volume_, Map("a", 3 * kMiB), 3 * kMiB));
  EXPECT_NE(Map("b", 3 * kMiB), MAP_FAILED);
}

TEST_F(BoundedCopies, CountHolesOnlyOnceTheyAreFilled) {
  void* const sparse = Map("sparse", kGiB);
  ASSERT_NE(sparse, MAP_FAILED);
  const int fd = volume_.Open("sparse");
  ASSERT_OK(ulibfs_munmap(volume_, Map("a", 3 * kMiB), 3 * kMiB));
  volume_.WriteAt(fd, std::string(3 * kMiB, 'w'), 0);
  ExpectRefusal("a", 3 * kMiB);

  ASSERT_OK(ulibfs_ftruncate(volume_, fd, 0));
  ASSERT_OK(ulibfs_ftruncate(volume_, fd, kGiB));
  ASSERT_OK(ulibfs_munmap(volume_, Map("a", 3 * kMiB), 3 * kMiB));
  std::memset(sparse, 's', 3 * kMiB);
  ExpectRefusal("a", 3 * kMiB);
}

TEST_F(BoundedCopies, NeedASize) {
  EXPECT_EQ(ulibfs_mount(volume_.path().c_str(), "copies=many"), nullptr);
  EXPECT_EQ(errno, EINVAL);
}

}  // namespace
}  // namespace mssdfs
