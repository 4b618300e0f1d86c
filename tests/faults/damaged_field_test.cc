// Damage to one field, which random corruptions seldom hit.
#include <gmock/gmock.h>

#include "tests/faults/damage/image.h"
#include "tests/faults/support/scenarios.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

class DamagedField : public testing::Test {
 protected:
  DamagedField() {
    Device device = image_.MakeDevice();
    Must(FormatDevice(device, Must(NewSuperblock(Image::kMemoryBytes, Image::kBlockZoneBytes,
                                                 Mode::kStrict, kBlockBytes))));
    const Mounted volume(image_.MakeDevice());
    SetScene(volume);
    struct stat status = {};
    Must(ulibfs_stat(volume, "/big", &status));
    big_ =
        Must(device.memory->Locate<Inode>(InodeAddress(static_cast<InodeNumber>(status.st_ino))));
  }

  static void ExpectDamage(int64_t result, const char* structure) {
    EXPECT_EQ(result, -1);
    EXPECT_EQ(errno, EUCLEAN);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr(structure));
  }

  const Image image_;
  Inode* big_;
};

// With no flash in the count, nothing writes the block back before it gets a 17th range.
TEST_F(DamagedField, ACountOfNoFlashPages) {
  big_->hot.flash_pages = 0;
  const Mounted volume(image_.MakeDevice());
  ExpectDamage(ulibfs_pwrite(volume, volume.Open("/big"), "x", 1, 100 * kKiB), "block map");
}

// Rounded up to a page, it would be zero, and every page of the file would seem to be surplus.
TEST_F(DamagedField, AReservationBeyondTheLargestFile) {
  big_->cold.reserved_end = UINT64_MAX;
  const Mounted volume(image_.MakeDevice());
  const std::string content = volume.ReadFile("/big");
  const int fd = volume.Open("/big");
  volume.WriteAt(fd, std::string(kPageBytes, '+'), static_cast<int64_t>(content.size()));
  ExpectDamage(ulibfs_close(volume, fd), "inode");
  EXPECT_TRUE(volume.ReadAll(volume.Open("/big")).starts_with(content));
}

TEST_F(DamagedField, ACountOfNoMemoryPages) {
  big_->hot.memory_pages = 0;
  const Mounted volume(image_.MakeDevice());
  const std::string content = volume.ReadFile("/big");
  const int fd = volume.Open("/big");
  ExpectDamage(ulibfs_ftruncate(volume, fd, static_cast<off_t>(content.size())), "memory pages");
  EXPECT_TRUE(volume.ReadAll(fd) == content);
}

}  // namespace
}  // namespace mssdfs
