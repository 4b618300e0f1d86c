#include <filesystem>
#include <ulibfs/ulibfs.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

class GrowCommand : public CommandTest {
 protected:
  GrowCommand() { MakeVolume("vol"); }

  // In MiB.
  std::pair<int, int> Sizes() const {
    const ulibfs_volume_info info = ulibfs::Volume(Path("vol")).Info();
    return {info.memory_zone.bytes >> 20, info.block_zone.bytes >> 20};
  }
};

TEST_F(GrowCommand, EnlargesBothImagesAndMayBeRepeated) {
  ulibfs::Volume(Path("vol")).Mkdir("/kept");
  const std::string grow = "grow vol --memory-zone 65M --block-zone 40M";
  EXPECT_EQ(Mssdfs(grow).out, "vol: grown\n");
  EXPECT_EQ(Sizes(), std::pair(66, 40));
  EXPECT_EQ(std::filesystem::file_size(Path("vol/block")), 40 << 20);
  const Outcome again = Mssdfs(grow);
  EXPECT_EQ(again.status, 0);
  EXPECT_THAT(again.out, testing::HasSubstr("already"));
  EXPECT_EQ(Mssdfs("fsck vol").status, 0);
  EXPECT_EQ(ulibfs::Volume(Path("vol")).List("/").size(), 1u);
}

TEST_F(GrowCommand, GrowsOnlyTheBlockZoneOfAVolumeInUse) {
  const ulibfs::Volume volume(Path("vol"));
  ExpectRefusal("grow vol --memory-zone 80M --block-zone 40M", 1, "vol.*memory zone.*in use");
  EXPECT_EQ(Sizes(), std::pair(64, 32));
  EXPECT_EQ(Mssdfs("grow vol --block-zone 40M").status, 0);
  EXPECT_EQ(volume.Info().block_zone.bytes, 40 << 20);
}

TEST_F(GrowCommand, RefusesBadSizesAndChangesNothing) {
  ExpectRefusal("grow vol", 2, "--memory-zone or --block-zone");
  ExpectRefusal("grow vol --block-zone lots", 2, "--block-zone.*lots");
  ExpectRefusal("grow vol --memory-zone 0", 2, "--memory-zone.*too small");
  ExpectRefusal("grow vol --block-zone 16M", 1, "block zone has 32 MiB, and cannot shrink");
  ExpectRefusal("grow vol --memory-zone 32M --block-zone 1G", 1, "memory zone.*cannot shrink");
  ExpectRefusal("grow vol --memory-zone 1T", 1, "memory zone.*too large");
  ExpectRefusal("grow vol --block-zone 17T", 1, "block zone.*too large");
  ExpectRefusal("grow vol --block-zone 1T", 1, "too small for a block zone.*needs 128 MiB");
  ExpectRefusal("grow nowhere --block-zone 1G", 1, "nowhere.*No such file");
  EXPECT_EQ(Sizes(), std::pair(64, 32));
  EXPECT_EQ(std::filesystem::file_size(Path("vol/block")), 32 << 20);
}

}  // namespace
}  // namespace mssdfs
