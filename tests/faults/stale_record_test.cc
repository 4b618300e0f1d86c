// A strict overwrite's record must not outlive the bytes that it is about.
#include <sys/mman.h>

#include "tests/faults/support/image_files.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

// The parameter says whether another file takes the pages of the deleted one.
class StaleRecord : public testing::TestWithParam<bool> {
 protected:
  // Deletes "/a", and returns what the volume then holds.
  Tree Delete(const Mounted& volume, int other) const {
    Must(ulibfs_unlink(volume, "/a"));
    if (GetParam()) volume.WriteAt(other, Pattern('o', kPageBytes), 0);
    Must(ulibfs_fsync(volume, other));
    return volume.ReadTree();
  }
};

TEST_P(StaleRecord, SavingAMappingLeavesNone) {
  const ImageFiles images(kStrictAdaptive);
  Tree expected;
  {
    const Mounted volume(images.path());
    const int other = volume.Open("/other");
    const int fd = volume.Open("/a");
    void* data =
        ulibfs_mmap(volume, nullptr, kPageBytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    ASSERT_NE(data, MAP_FAILED);
    volume.WriteAt(fd, Pattern('a', kPageBytes), 0);
    Must(ulibfs_close(volume, fd));
    std::memset(data, 'm', kPageBytes);
    Must(ulibfs_munmap(volume, data, kPageBytes));

    const Device device = images.Open();
    Must(device.memory->Open());
    for (uint64_t lane = 0; lane < kMinLanes; lane++) {
      EXPECT_EQ(Must(device.memory->Load<LaneHeader>(kLanesAddress + lane * kLaneBytes)).seal, 0U);
    }
    expected = Delete(volume, other);
  }
  EXPECT_TRUE(images.PassesFsck());
  EXPECT_TRUE(SameTree(Mounted(images.path()).ReadTree(), expected));
}

TEST_P(StaleRecord, OneThatTheFirstReleaseLeftIsNotReplayed) {
  const ImageFiles images(kStrictFormat1);
  const Device device = images.Open();
  Must(device.memory->Open());
  std::string lanes(kMinLanes * kLaneBytes, '\0');
  Tree expected;
  {
    const Mounted volume(images.path());
    const int other = volume.Open("/other");
    const int fd = volume.Open("/a");
    volume.WriteAt(fd, Pattern('a', kPageBytes), 0);
    volume.WriteAt(fd, Pattern('b', kPageBytes), 0);
    Must(device.memory->Read(kLanesAddress, lanes.data(), lanes.size()));
    Must(ulibfs_close(volume, fd));
    expected = Delete(volume, other);
  }
  ASSERT_NE(lanes.find(Pattern('b', kPageBytes)), std::string::npos);
  for (uint64_t lane = 0; lane < kMinLanes; lane++) {
    std::memset(&lanes[lane * kLaneBytes + offsetof(LaneHeader, inode)], 0, sizeof(uint64_t));
  }
  Must(device.memory->Write(kLanesAddress, lanes.data(), lanes.size(), Site::kLaneDataFlush));
  EXPECT_TRUE(images.PassesFsck());
  EXPECT_TRUE(SameTree(Mounted(images.path()).ReadTree(), expected));
}

INSTANTIATE_TEST_SUITE_P(, StaleRecord, testing::Bool(),
                         [](const auto& test) { return test.param ? "PagesReused" : "PagesFree"; });

}  // namespace
}  // namespace mssdfs
