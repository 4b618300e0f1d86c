#include <fcntl.h>
#include <ulibfs/ulibfs.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using nlohmann::json;
using testing::HasSubstr;

using FsckCommand = CommandTest;

TEST_F(FsckCommand, ExitsAsFsckDoesFromDamageThroughRepair) {
  MakeVolume("vol");
  const Outcome clean = Mssdfs("fsck vol --json");
  EXPECT_EQ(clean.status, 0);
  EXPECT_EQ(json::parse(clean.out)["clean"], true);
  EXPECT_EQ(json::parse(clean.out)["problems"], json::array());

  std::fstream(Path("vol/block"), std::ios::in | std::ios::out).seekp(40) << "scribble";
  const Outcome damaged = Mssdfs("fsck vol --json");
  EXPECT_EQ(damaged.status, 4);
  EXPECT_EQ(json::parse(damaged.out)["clean"], false);
  EXPECT_THAT(json::parse(damaged.out)["problems"].at(0).get<std::string>(),
              HasSubstr("superblock"));
  EXPECT_THAT(Mssdfs("fsck vol").out, HasSubstr("--repair"));
  EXPECT_EQ(Mssdfs("info vol").status, 1);

  EXPECT_EQ(Mssdfs("fsck vol --repair").status, 1);
  EXPECT_EQ(Mssdfs("fsck vol").status, 0);
  EXPECT_EQ(Mssdfs("info vol").status, 0);
}

// Two inodes are found in the image by their times, and wiped.
TEST_F(FsckCommand, ListsWhatWouldGoAsksForForceAndUndoes) {
  MakeVolume("vol");
  ulibfs_volume* volume = ulibfs_mount(Path("vol").c_str(), nullptr);
  constexpr std::array<timespec, 2> kTimes{{{0, 0x31415926}, {0, 0x27182818}}};
  for (const char* name : {"/one", "/two\n"}) {
    ASSERT_EQ(ulibfs_close(volume, ulibfs_creat(volume, name, 0644)), 0);
    ASSERT_EQ(ulibfs_utimensat(volume, AT_FDCWD, name, kTimes.data(), 0), 0);
  }
  ulibfs_unmount(volume);
  std::string image = ReadFile("vol/memory");
  const std::string modified(reinterpret_cast<const char*>(&kTimes[1].tv_nsec), 8);
  for (size_t at = 0; (at = image.find(modified, at)) != std::string::npos; at++) {
    if (at % 128 == 16) image.replace(at - 16, 128, 128, '\0');
  }
  std::fstream(Path("vol/memory"), std::ios::in | std::ios::out) << image;

  const Outcome refused = Mssdfs("fsck vol --repair");
  EXPECT_EQ(refused.status, 4);
  EXPECT_THAT(refused.out, HasSubstr("lost: /one (inode 2)"));
  EXPECT_THAT(refused.out, HasSubstr("lost: /two? (inode 3)"));
  EXPECT_THAT(refused.out, HasSubstr("--repair --force"));
  EXPECT_EQ(json::parse(Mssdfs("fsck vol --json").out)["needs_force"], true);
  EXPECT_TRUE(ReadFile("vol/memory") == image);

  const Outcome forced = Mssdfs("fsck vol --repair --force --json --undo-file saved");
  EXPECT_EQ(forced.status, 1);
  const json report = json::parse(forced.out);
  EXPECT_EQ(report["undo_file"], "saved");
  EXPECT_EQ(report["losses"].at(1), json({{"fate", "lost"},
                                          {"inode", 3},
                                          {"path", "/two\n"},
                                          {"new_path", nullptr},
                                          {"why", "its inode is destroyed"}}));

  EXPECT_EQ(Mssdfs("fsck vol --undo saved").status, 0);
  EXPECT_TRUE(ReadFile("vol/memory") == image);
  EXPECT_THAT(Mssdfs("fsck vol --repair --force").out, HasSubstr("--undo vol/fsck.undo"));
}

TEST_F(FsckCommand, RefusesFlagsThatMakeNoSenseTogether) {
  ExpectRefusal("fsck vol --force", 2, "--force.*--repair");
  ExpectRefusal("fsck vol --repair --undo file", 2, "--undo");
  ExpectRefusal("fsck vol --repair --no-undo --undo-file file", 2, "--no-undo");
  ExpectRefusal("fsck vol --undo nowhere", 8, "nowhere.*No such file");
}

TEST_F(FsckCommand, SaysWhyItCouldNotCheck) {
  ExpectRefusal("fsck nowhere", 8, "nowhere.*No such file");
  ExpectRefusal("fsck tmp --repair", 8, "not formatted");
  EXPECT_EQ(json::parse(Mssdfs("fsck tmp --json").out)["clean"], false);
}

}  // namespace
}  // namespace mssdfs
