// Scrubs, which also seal, beside writers.
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <atomic>
#include <thread>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int64_t kMostBytes = 300 * kKiB;

// Changes one file in every way, and keeps comparing it with what it should hold.
void Churn(const Mount& volume, int worker, const std::atomic<bool>& stop) {
  Random random(worker);
  const std::string path = "/" + std::to_string(worker);
  const int fd = volume.Open(path);
  std::string model;
  while (!stop && !testing::Test::HasFailure()) {
    const auto offset = static_cast<int64_t>(random.OneIn(3) ? model.size() % kMostBytes
                                                             : random.Below(kMostBytes));
    const std::string bytes = random.Bytes(random.Skewed(70 * kKiB));
    const uint64_t choice = random.Below(16);
    if (choice == 0) {
      ASSERT_OK(ulibfs_ftruncate(volume, fd, offset));
      model.resize(offset);
    } else if (choice == 1) {
      ASSERT_OK(ulibfs_write_back(volume, fd));
    } else if (choice == 2) {
      volume.WriteFile(path + "-new", bytes);
      ASSERT_OK(ulibfs_rename(volume, (path + "-new").c_str(), (path + "-old").c_str()));
    } else if (choice == 3 && !model.empty()) {
      void* const mapping =
          ulibfs_mmap(volume, nullptr, model.size(), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
      ASSERT_NE(mapping, MAP_FAILED) << ulibfs_last_error();
      for (int store = 0; store < 20; store++, std::this_thread::yield()) {
        const uint64_t at = random.Below(model.size());
        static_cast<char*>(mapping)[at] = ++model[at];
      }
      ASSERT_OK(ulibfs_munmap(volume, mapping, model.size()));
    } else if (choice == 4) {
      ASSERT_TRUE(SameBytes(volume.ReadAt(fd, 2 * kMostBytes, 0), model));
    } else {
      volume.WriteAt(fd, bytes, offset);
      model.resize(std::max(model.size(), offset + bytes.size()));
      model.replace(offset, bytes.size(), bytes);
    }
  }
  EXPECT_TRUE(SameBytes(volume.ReadAt(fd, 2 * kMostBytes, 0), model));
}

class ScrubRace : public testing::TestWithParam<uint32_t> {};

TEST_P(ScrubRace, RaisesNoFalseAlarm) {
  TestVolume volume({.memory_bytes = 16 * kMiB, .mode = GetParam()});
  {
    const Mount other(volume.path());
    std::atomic<bool> stop = false;
    std::vector<std::jthread> workers;
    for (int worker = 0; worker < 3; worker++)
      workers.emplace_back(
          [&, worker] { EXPECT_NO_THROW(Churn(worker == 0 ? other : volume, worker, stop)); });
    uint64_t checked = 0;
    for (int round = 0; round < Scaled(400) && !HasFailure(); round++) {
      ulibfs_scrub_totals totals{};
      EXPECT_EQ(ulibfs_scrub(volume, nullptr, &totals), ULIBFS_FSCK_CLEAN) << ulibfs_last_error();
      checked += totals.checked_bytes;
    }
    stop = true;
    EXPECT_GT(checked, 0u);
  }
  EXPECT_EQ(ulibfs_scrub(volume, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

INSTANTIATE_TEST_SUITE_P(, ScrubRace, testing::Values(ULIBFS_MODE_SYNC, ULIBFS_MODE_STRICT),
                         [](const auto& mode) {
                           return mode.param == ULIBFS_MODE_SYNC ? "Sync" : "Strict";
                         });

}  // namespace

}  // namespace mssdfs
