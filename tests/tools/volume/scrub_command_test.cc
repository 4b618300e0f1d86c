#include <gmock/gmock.h>

#include <chrono>
#include <fstream>
#include <nlohmann/json.hpp>

#include "tests/tools/command_test.h"
#include "ulibfs/ulibfs.hpp"

namespace mssdfs {
namespace {

class ScrubCommand : public CommandTest {
 protected:
  // The file is on flash.
  ScrubCommand() {
    MakeVolume("vol");
    const ulibfs::Volume volume(Path("vol"));
    const int fd = ulibfs_open(volume.get(), "/a\nb", O_RDWR | O_CREAT, 0644);
    const std::string bytes = std::string(8192, '-') + "needle" + std::string(1 << 20, '-');
    EXPECT_EQ(ulibfs_write(volume.get(), fd, bytes.data(), bytes.size()), std::ssize(bytes));
    EXPECT_EQ(ulibfs_write_back(volume.get(), fd), 0);
  }

  void Damage() const {
    const size_t offset = ReadFile("vol/block").find("needle");
    std::fstream(Path("vol/block"), std::ios::in | std::ios::out)
        .seekp(static_cast<int64_t>(offset))
        .put('N');
  }
};

TEST_F(ScrubCommand, ListsDamagedFilesOfAVolumeInUseAndOfItsSnapshots) {
  const ulibfs::Volume in_use(Path("vol"));
  const Outcome clean = Mssdfs("scrub vol");
  EXPECT_EQ(clean.status, 0);
  EXPECT_THAT(clean.out,
              testing::MatchesRegex("vol: 1.* MiB checked, 0 pages repaired, no damage left\n"));
  EXPECT_EQ(Mssdfs("snapshot create vol s").status, 0);
  Damage();
  for (const std::string volume : {"vol", "vol@s"}) {
    const Outcome text = Mssdfs("scrub " + volume);
    EXPECT_EQ(text.status, 4);
    EXPECT_THAT(text.out, testing::StartsWith("damaged: /a?b: 4096 bytes at offset 8192\n"));
    const auto report = nlohmann::json::parse(Mssdfs("scrub --json " + volume).out);
    EXPECT_GT(report["checked_bytes"], 1 << 20);
    EXPECT_EQ(report["repaired"], 0);
    ASSERT_EQ(report["damaged"].size(), 1u);
    EXPECT_EQ(report["damaged"][0]["path"], "/a\nb");
    EXPECT_EQ(report["damaged"][0]["offset"], 8192);
    EXPECT_EQ(report["damaged"][0]["length"], 4096);
  }
}

TEST_F(ScrubCommand, KeepsToItsRate) {
  const auto start = std::chrono::steady_clock::now();
  EXPECT_EQ(Mssdfs("scrub vol --rate 4M").status, 0);
  EXPECT_GE(std::chrono::steady_clock::now() - start, std::chrono::milliseconds(250));
}

TEST_F(ScrubCommand, RefusesBadArguments) {
  ExpectRefusal("scrub vol --rate fast", 2, "--rate.*fast");
  ExpectRefusal("scrub vol --rate 0", 2, "--rate");
  ExpectRefusal("scrub nowhere", 8, "nowhere.*No such file");
}

}  // namespace

}  // namespace mssdfs
