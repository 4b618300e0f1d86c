// A freshly formatted and mounted volume, and short ways to use it.
#ifndef TESTS_SUPPORT_TEST_VOLUME_H_
#define TESTS_SUPPORT_TEST_VOLUME_H_

#include <gtest/gtest.h>
#include <ulibfs/ulibfs.h>

#include <cerrno>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/scratch.h"
#include "tests/support/test_service.h"

// The inner namespace keeps these names apart from the library's own when both are linked.
namespace mssdfs {
inline namespace test {

constexpr int64_t kKiB = 1024;
constexpr int64_t kMiB = 1024 * kKiB;
constexpr int64_t kGiB = 1024 * kMiB;
constexpr int64_t kPage = 4 * kKiB;

// MSSDFS_TEST_DEVICE, or null. Every TestVolume then formats that device, so only one may exist.
const char* TestDevice();

struct VolumeShape {
  int64_t memory_bytes = 32 * kMiB;
  int64_t block_bytes = 32 * kMiB;
  uint32_t split = ULIBFS_SPLIT_ADAPTIVE;
  uint32_t mode = ULIBFS_MODE_SYNC;
  bool memory_on_disk = false;  // where every fence is an msync
  bool block_on_disk = false;
  // If set, the volume is mounted through a service. MSSDFS_TEST_SERVED does that for every one.
  std::optional<std::vector<std::string>> service_options = {};
};

// One mount. A failure that leaves a test nothing to do is thrown, which GoogleTest reports.
class Mount {
 public:
  explicit Mount(std::string path, const char* options = nullptr, TestService* service = nullptr);
  Mount(const Mount&) = delete;
  ~Mount() { Unmount(); }

  operator ulibfs_volume*() const { return volume_; }
  const std::string& path() const { return path_; }
  TestService* service() const { return service_; }
  ulibfs_volume* Release() { return std::exchange(volume_, nullptr); }
  void Unmount();
  void Remount(const char* options = nullptr);
  // Runs fsck in between, and returns its problems, one a line. Nobody else may have the volume.
  std::string RemountAndCheck();

  ulibfs_volume_info Info() const;
  ulibfs_placement_info Placement(int fd = ULIBFS_ALL_FILES) const;
  int Open(const std::string& path, int flags = O_RDWR | O_CREAT) const;
  struct stat Stat(const std::string& path) const;
  void WriteAt(int fd, std::string_view bytes, int64_t offset) const;
  std::string ReadAt(int fd, int64_t count, int64_t offset) const;
  void WriteFile(const std::string& path, std::string_view bytes) const;
  std::string ReadFile(const std::string& path) const;
  // Sorted, without `.` and `..`.
  std::vector<std::string> List(const std::string& path) const;

 private:
  const std::string path_;
  TestService* const service_;
  ulibfs_volume* volume_ = nullptr;
};

// The formatted zones alone.
class TestImages {
 public:
  explicit TestImages(const VolumeShape& shape);

  // The service's socket, if there is one.
  std::string volume_path() const;
  TestService* started_service() const { return started_service_.get(); }

 private:
  ScratchDirectory directory_;
  MemoryFile memory_zone_;
  MemoryFile block_zone_;
  std::unique_ptr<TestService> started_service_;
};

class TestVolume : private TestImages, public Mount {
 public:
  explicit TestVolume(const VolumeShape& shape = {})
      : TestImages(shape), Mount(volume_path(), nullptr, started_service()), when_new_(Info()) {}

  // Whether both zones are as free as when new, but for a few dozen pages.
  testing::AssertionResult HasAllItsSpaceBack() const;

 private:
  const ulibfs_volume_info when_new_;
};

// Says where two byte strings first differ, instead of printing both.
testing::AssertionResult SameBytes(std::string_view found, std::string_view expected);
testing::AssertionResult FailedWith(int64_t result, int expected_errno);

#define EXPECT_ERRNO(call, expected_errno) EXPECT_TRUE(FailedWith((call), (expected_errno)))
#define ASSERT_OK(call) ASSERT_EQ((call), 0) << ulibfs_last_error()

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_TEST_VOLUME_H_
