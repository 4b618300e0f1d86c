#include "tests/support/test_volume.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace mssdfs {
inline namespace test {
namespace {

void Require(bool succeeded, const std::string& what) {
  if (!succeeded) throw std::runtime_error(what + ": " + ulibfs_last_error());
}

}  // namespace

const char* TestDevice() { return std::getenv("MSSDFS_TEST_DEVICE"); }

Mount::Mount(std::string path, const char* options, TestService* service)
    : path_(std::move(path)), service_(service) {
  Remount(options);
}

void Mount::Unmount() {
  if (volume_ == nullptr) return;
  EXPECT_EQ(ulibfs_unmount(std::exchange(volume_, nullptr)), 0) << ulibfs_last_error();
}

void Mount::Remount(const char* options) {
  Unmount();
  volume_ = ulibfs_mount(path_.c_str(), options);
  Require(volume_ != nullptr, "mount");
}

std::string Mount::RemountAndCheck() {
  Unmount();
  std::string problems;
  const auto note = [](void* lines, const char* problem) {
    static_cast<std::string*>(lines)->append(problem).append("\n");
  };
  if (service_ != nullptr && service_->Stop() != 0) problems = "the service failed\n";
  const std::string& images = service_ != nullptr ? service_->volume() : path_;
  Require(ulibfs_fsck(images.c_str(), 0, note, &problems) >= 0, "fsck");
  if (service_ != nullptr) service_->Start();
  Remount();
  return problems;
}

ulibfs_volume_info Mount::Info() const {
  ulibfs_volume_info info{};
  Require(ulibfs_info(volume_, &info) == 0, "info");
  return info;
}

ulibfs_placement_info Mount::Placement(int fd) const {
  ulibfs_placement_info placement{};
  Require(ulibfs_placement(volume_, fd, &placement) == 0, "placement");
  return placement;
}

int Mount::Open(const std::string& path, int flags) const {
  const int fd = ulibfs_open(volume_, path.c_str(), flags, 0644);
  Require(fd >= 0, "open " + path);
  return fd;
}

struct stat Mount::Stat(const std::string& path) const {
  struct stat status = {};
  Require(ulibfs_lstat(volume_, path.c_str(), &status) == 0, "lstat " + path);
  return status;
}

void Mount::WriteAt(int fd, std::string_view bytes, int64_t offset) const {
  Require(ulibfs_pwrite(volume_, fd, bytes.data(), bytes.size(), offset) == std::ssize(bytes),
          "pwrite");
}

std::string Mount::ReadAt(int fd, int64_t count, int64_t offset) const {
  std::string bytes(count, '?');  // not zeros, which would pass for a hole
  const ssize_t got = ulibfs_pread(volume_, fd, bytes.data(), count, offset);
  Require(got >= 0, "pread");
  bytes.resize(got);
  return bytes;
}

void Mount::WriteFile(const std::string& path, std::string_view bytes) const {
  const int fd = Open(path, O_WRONLY | O_CREAT | O_TRUNC);
  WriteAt(fd, bytes, 0);
  Require(ulibfs_close(volume_, fd) == 0, "close " + path);
}

std::string Mount::ReadFile(const std::string& path) const {
  const int fd = Open(path, O_RDONLY);
  struct stat status = {};
  Require(ulibfs_fstat(volume_, fd, &status) == 0, "fstat " + path);
  std::string bytes = ReadAt(fd, status.st_size + 1, 0);
  Require(ulibfs_close(volume_, fd) == 0, "close " + path);
  return bytes;
}

std::vector<std::string> Mount::List(const std::string& path) const {
  DIR* stream = ulibfs_opendir(volume_, path.c_str());
  Require(stream != nullptr, "opendir " + path);
  std::vector<std::string> names;
  while (const dirent* entry = ulibfs_readdir(volume_, stream)) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
  }
  Require(ulibfs_closedir(volume_, stream) == 0, "closedir " + path);
  std::sort(names.begin(), names.end());
  return names;
}

TestImages::TestImages(const VolumeShape& shape) {
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = shape.memory_bytes;
  options.block_zone_bytes = shape.block_bytes;
  options.mode = shape.mode;
  options.split = shape.split;
  if (TestDevice() != nullptr) {
    options.force = 1;
  } else {
    if (!shape.memory_on_disk) options.memory_path = memory_zone_.path().c_str();
    if (!shape.block_on_disk) options.block_path = block_zone_.path().c_str();
  }
  Require(ulibfs_mkfs(volume_path().c_str(), &options) == 0, "mkfs");
  if (shape.service_options || std::getenv("MSSDFS_TEST_SERVED") != nullptr) {
    started_service_ = std::make_unique<TestService>(
        volume_path(), shape.service_options.value_or(std::vector<std::string>{"--device-cpus=2"}));
  }
}

std::string TestImages::volume_path() const {
  if (started_service_ != nullptr) return started_service_->socket();
  return TestDevice() != nullptr ? TestDevice() : directory_.path() + "/volume";
}

testing::AssertionResult TestVolume::HasAllItsSpaceBack() const {
  constexpr int64_t kKeptPages = 48;
  const ulibfs_volume_info now = Info();
  const int64_t memory = when_new_.memory_zone.free_bytes - now.memory_zone.free_bytes;
  const int64_t block = when_new_.block_zone.free_bytes - now.block_zone.free_bytes;
  // The pages that are kept may have been evicted, and each then needs a spare page too.
  const int64_t copies = Placement().flash_metadata_bytes;
  if (std::abs(memory) <= kKeptPages * kPage && block >= copies && block <= 2 * copies &&
      copies <= 2 * kKeptPages * kPage && now.inodes == when_new_.inodes) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "still in use: " << memory / kPage << " pages of memory, " << block / kPage
         << " of flash and " << now.inodes - when_new_.inodes << " inodes";
}

testing::AssertionResult SameBytes(std::string_view found, std::string_view expected) {
  if (found == expected) return testing::AssertionSuccess();
  const auto at = std::mismatch(found.begin(), found.end(), expected.begin(), expected.end());
  const size_t offset = at.first - found.begin();
  return testing::AssertionFailure()
         << found.size() << " bytes against " << expected.size() << " expected; from byte "
         << offset << ", " << testing::PrintToString(found.substr(offset, 8)) << " against "
         << testing::PrintToString(expected.substr(offset, 8));
}

testing::AssertionResult FailedWith(int64_t result, int expected_errno) {
  const int found = errno;
  if (result != -1) return testing::AssertionFailure() << "it returned " << result;
  if (found == expected_errno) return testing::AssertionSuccess();
  return testing::AssertionFailure()
         << "errno is " << strerrorname_np(found) << ": " << ulibfs_last_error();
}

}  // namespace test
}  // namespace mssdfs
