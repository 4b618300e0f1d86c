#include <filesystem>
#include <nlohmann/json.hpp>
#include <ulibfs/ulibfs.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using nlohmann::json;
using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;

using Usage = CommandTest;
using MkfsCommand = CommandTest;
using InfoCommand = CommandTest;

TEST_F(Usage, HelpHasAnExampleAndVersionANumber) {
  const Outcome help = Mssdfs("--help");
  EXPECT_EQ(help.status, 0);
  EXPECT_THAT(help.out, HasSubstr("Example:\n  mssdfs "));
  EXPECT_THAT(Mssdfs("--version").out, ContainsRegex("^mssdfs [0-9]+\\.[0-9]+"));
}

TEST_F(Usage, MistakesExitWithTwo) {
  ExpectRefusal("", 2, "subcommand is required");
  ExpectRefusal("mkfss vol", 2, "unknown subcommand 'mkfss'");
  ExpectRefusal("info", 2, "VOL is required");
  ExpectRefusal("info --jsno", 2, "unknown option '--jsno'.*mssdfs info --help");
  ExpectRefusal("info one two", 2, "unexpected argument 'two'");
  ExpectRefusal("mkfs vol --mode fast", 2, "--mode takes sync or strict, not 'fast'");
}

TEST_F(MkfsCommand, SaysWhichDurabilityClassItGaveAndHowToGetAnother) {
  const Outcome outcome = Mssdfs("mkfs vol --memory-zone 16M --block-zone 1MiB");
  EXPECT_EQ(outcome.status, 0) << outcome.err;
  const std::string durability = json::parse(Mssdfs("info vol --json").out)["durability"];
  EXPECT_THAT(outcome.out, AllOf(ContainsRegex("durability +" + durability),
                                 HasSubstr("--memory-path"), HasSubstr("cacheline")));
  // Each is said of the volume's own class, or else of another.
  EXPECT_THAT(outcome.out, AllOf(HasSubstr("a reboot loses everything since the last snapshot"),
                                 HasSubstr("each append waits for 2 flushes")));
  if (durability == "page") {
    EXPECT_THAT(outcome.out, ContainsRegex("disk flush +[0-9]+ us, measured now"));
  }
}

TEST_F(MkfsCommand, RefusesBadSizesAndMakesNothing) {
  ExpectRefusal("mkfs vol --memory-zone 0", 2, "--memory-zone.*too small");
  ExpectRefusal("mkfs vol --block-zone 0G", 2, "--block-zone.*too small");
  ExpectRefusal("mkfs vol --memory-zone lots", 2, "--memory-zone.*lots");
  ExpectRefusal("mkfs vol --memory-zone 1M", 1, "too small");
  for (const std::string split : {"0", "2K", "48K", "2M", "4G", "fast"}) {
    ExpectRefusal("mkfs vol --split " + split, 2, "power of two from 4K to 1M, not '" + split);
  }
  EXPECT_FALSE(std::filesystem::exists(Path("vol/memory")));
}

TEST_F(MkfsCommand, OverwritesOnlyWithForceAndNeverAVolumeInUse) {
  const std::string again = "mkfs vol --memory-zone 16M --block-zone 1M";
  ASSERT_EQ(Mssdfs(again).status, 0);
  {
    const ulibfs::Volume volume(Path("vol"));
    volume.Mkdir("/precious");
    ExpectRefusal(again + " --force", 1, "vol.*in use");
  }
  ExpectRefusal(again, 1, "vol.*--force");
  EXPECT_EQ(ulibfs::Volume(Path("vol")).List("/").size(), 1u);
  EXPECT_EQ(Mssdfs(again + " --force").status, 0);
  EXPECT_EQ(ulibfs::Volume(Path("vol")).List("/").size(), 0u);
}

TEST_F(MkfsCommand, KeepsAFileThatIsNotAZone) {
  WriteFile("letter", "Dear reader");
  ExpectRefusal("mkfs vol --memory-zone 16M --block-zone 1M --block-path letter", 1, "--force");
  EXPECT_EQ(ReadFile("letter"), "Dear reader");
}

TEST_F(InfoCommand, ReportsTheSettingsAndWhatWentDownEachPath) {
  MakeVolume("vol", "--mode strict --split 64K");
  ulibfs::Volume(Path("vol")).Open("/file", O_WRONLY | O_CREAT).Write(std::string(65'636, 'x'));
  const json info = json::parse(Mssdfs("info vol --json").out);
  EXPECT_GE(info.at("format_version"), 1);
  EXPECT_EQ(info.at("mode"), "strict");
  EXPECT_EQ(info.at("split"), 65'536);
  EXPECT_EQ(info.at("durability"), "emulated");
  EXPECT_EQ(info.at("memory_zone").at("bytes"), 64 << 20);
  EXPECT_EQ(info.at("block_zone").at("bytes"), 32 << 20);
  EXPECT_LT(info.at("memory_zone").at("free_bytes"), 64 << 20);
  EXPECT_LE(info.at("block_zone").at("free_bytes"), (32 << 20) - 65'536);
  EXPECT_EQ(info.at("written"),
            json({{"byte_path", 100}, {"block_path", 65'536}, {"written_back", 0}}));
  EXPECT_THAT(Mssdfs("info vol").out, HasSubstr("100 B by the byte path, 64 KiB by the block"));
}

TEST_F(InfoCommand, ReportsTheDefaults) {
  MakeVolume("vol");
  const json info = json::parse(Mssdfs("info vol --json").out);
  EXPECT_EQ(info.at("mode"), "sync");
  EXPECT_EQ(info.at("split"), "adaptive");
}

TEST_F(InfoCommand, NamesAMissingAnUnformattedAndAForeignVolume) {
  ExpectRefusal("info vol", 1, "vol.*No such file");
  std::filesystem::create_directory(Path("vol"));
  ExpectRefusal("info vol", 1, "vol.*mkfs");
  WriteFile("vol/block", std::string(1 << 20, '\0'));
  WriteFile("vol/memory", std::string(18 << 20, '\0'));
  ExpectRefusal("info vol --json", 1, "vol.*(not formatted|unformatted)");
  WriteFile("vol/memory", std::string(18 << 20, 'x'));
  ExpectRefusal("info vol --json", 1, "vol.*not an mssdfs");
}

TEST_F(InfoCommand, NamesATruncatedZone) {
  MakeVolume("vol");
  std::filesystem::resize_file(Path("vol/block"), 16 << 20);
  ExpectRefusal("info vol", 1, "vol.*block zone is truncated");
  std::filesystem::resize_file(Path("vol/block"), 32 << 20);
  std::filesystem::resize_file(Path("vol/memory"), 32 << 20);
  ExpectRefusal("info vol", 1, "vol.*memory zone is truncated");
}

TEST_F(InfoCommand, NamesABlockZoneFromAnotherVolume) {
  MakeVolume("vol");
  MakeVolume("other");
  std::filesystem::rename(Path("other/block"), Path("vol/block"));
  ExpectRefusal("info vol", 1, "vol.*block zone.*another volume");
}

}  // namespace
}  // namespace mssdfs
