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

TEST_F(FsckCommand, SaysWhyItCouldNotCheck) {
  ExpectRefusal("fsck nowhere", 8, "nowhere.*No such file");
  ExpectRefusal("fsck tmp --repair", 8, "not formatted");
  EXPECT_EQ(json::parse(Mssdfs("fsck tmp --json").out)["clean"], false);
}

}  // namespace
}  // namespace mssdfs
