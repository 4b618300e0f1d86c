// mkfs and mount on image files, and what they say of bad input.
#include <gmock/gmock.h>
#include <linux/magic.h>

#include <filesystem>
#include <fstream>

#include "ppt/ppt_format.h"
#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

// Spelled out, so that a change to the format fails here.
constexpr uint64_t kMemoryImageOffset = 2 * kMiB;
constexpr uint64_t kVersionOffset = 8;  // in the superblock
constexpr uint64_t kSplitOffset = 60;

class Volume : public testing::Test {
 protected:
  // Each returns the error's words, or "ok".
  std::string Mkfs() {
    return ulibfs_mkfs(path_.c_str(), &options_) == 0 ? "ok" : ulibfs_last_error();
  }
  std::string TryMount(const char* options = nullptr) {
    ulibfs_volume* volume = ulibfs_mount(path_.c_str(), options);
    return volume != nullptr && ulibfs_unmount(volume) == 0 ? "ok" : ulibfs_last_error();
  }

  void Overwrite(const char* zone, uint64_t offset, const std::string& bytes) {
    std::fstream image(path_ / zone, std::ios::in | std::ios::out | std::ios::binary);
    ASSERT_TRUE(image.seekp(offset).write(bytes.data(), bytes.size()).flush());
  }

  const ScratchDirectory scratch_;
  const MemoryFile memory_;
  const fs::path path_ = scratch_.path() + "/volume";
  ulibfs_mkfs_options options_ = [&] {
    ulibfs_mkfs_options options{};
    options.memory_zone_bytes = 16 * kMiB;
    options.block_zone_bytes = 2 * kMiB;
    options.memory_path = memory_.path().c_str();
    return options;
  }();
};

TEST_F(Volume, InfoReportsWhatMkfsWasGiven) {
  options_.memory_zone_bytes += 1;
  options_.block_zone_bytes += 1;
  options_.mode = ULIBFS_MODE_STRICT;
  options_.split = 128 * kKiB;
  ASSERT_EQ(Mkfs(), "ok");
  const ulibfs_volume_info info = Mount(path_).Info();
  EXPECT_EQ(info.format_version, 2u);
  EXPECT_EQ(info.mode, options_.mode);
  EXPECT_EQ(info.split, options_.split);
  EXPECT_STREQ(info.durability, "emulated");
  EXPECT_STREQ(info.back_end, "file");
  EXPECT_EQ(info.memory_zone.bytes, uint64_t{18 * kMiB});
  EXPECT_EQ(info.block_zone.bytes, uint64_t{2 * kMiB + kPage});
  EXPECT_EQ(info.byte_path_bytes + info.block_path_bytes + info.written_back_bytes, 0u);
}

TEST_F(Volume, ACopyOfItsImagesHoldsTheSameFiles) {
  options_.split = 64 * kKiB;
  ASSERT_EQ(Mkfs(), "ok");
  const std::string bytes = Random().Bytes(100'000);
  Mount(path_).WriteFile("file", bytes);
  const fs::path copy = scratch_.path() + "/copy";
  fs::create_directory(copy);
  for (const char* zone : {"memory", "block"}) fs::copy_file(path_ / zone, copy / zone);
  EXPECT_TRUE(SameBytes(Mount(copy).ReadFile("file"), bytes));
}

TEST_F(Volume, ACopyThatLinksToAMountedZoneIsRefused) {
  ASSERT_EQ(Mkfs(), "ok");
  const Mount original(path_);
  const fs::path copy = scratch_.path() + "/copy";
  fs::copy(path_, copy, fs::copy_options::copy_symlinks | fs::copy_options::recursive);
  EXPECT_EQ(ulibfs_mount(copy.c_str(), nullptr), nullptr);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("in use by a copy"));
}

TEST_F(Volume, MkfsKeepsTheOldVolumeIfTheNewOneCannotFit) {
  ASSERT_EQ(Mkfs(), "ok");
  Mount(path_).WriteFile("file", "kept");
  options_.force = 1;
  options_.memory_zone_bytes = 512 * kGiB;
  options_.memory_path = nullptr;
  options_.block_zone_bytes = 16'000 * kGiB;
  struct statfs holder = {};
  if (statfs(path_.c_str(), &holder) != 0 || holder.f_type == TMPFS_MAGIC ||
      fs::space(path_).capacity > options_.block_zone_bytes) {
    GTEST_SKIP() << "TMPDIR is in memory, or has room for any volume";
  }
  EXPECT_THAT(Mkfs(), HasSubstr("has only"));
  EXPECT_EQ(Mount(path_).ReadFile("file"), "kept");
}

TEST_F(Volume, MkfsRefusesBadOptionsAndLeavesNothing) {
  const ulibfs_mkfs_options good = options_;
  const auto refusal = [&] {
    const std::string words = Mkfs();
    EXPECT_FALSE(fs::exists(path_)) << words;
    options_ = good;
    return words;
  };
  options_.memory_zone_bytes = 4 * kMiB;
  EXPECT_THAT(refusal(), HasSubstr("memory zone of 4 MiB is too small"));
  options_.block_zone_bytes = kPage;
  EXPECT_THAT(refusal(), HasSubstr("block zone of 4 KiB is too small"));
  options_.memory_zone_bytes = UINT64_MAX;
  EXPECT_THAT(refusal(), HasSubstr("too large"));
  options_.mode = 7;
  EXPECT_THAT(refusal(), HasSubstr("mode"));
  for (uint32_t split : {2048, 12288, 2 << 20}) {
    options_.split = split;
    EXPECT_THAT(refusal(), HasSubstr("split"));
  }
  options_.block_path = options_.memory_path;
  EXPECT_THAT(refusal(), HasSubstr("share a file"));
}

TEST_F(Volume, MkfsOverwritesOnlyWithForceAndNeverAVolumeInUse) {
  ASSERT_EQ(Mkfs(), "ok");
  Mount(path_).WriteFile("file", "kept");
  EXPECT_THAT(Mkfs(), HasSubstr("force"));
  options_.force = 1;
  {
    const Mount mount(path_);
    EXPECT_THAT(Mkfs(), HasSubstr("in use"));
    EXPECT_EQ(mount.ReadFile("file"), "kept");
  }
  ASSERT_EQ(Mkfs(), "ok");
  EXPECT_THAT(Mount(path_).List("/"), testing::IsEmpty());
}

TEST_F(Volume, MkfsSparesAForeignFileWithoutForce) {
  const std::string foreign = scratch_.path() + "/foreign";
  std::ofstream(foreign) << "precious";
  options_.block_path = foreign.c_str();
  EXPECT_THAT(Mkfs(), HasSubstr("force"));
  EXPECT_EQ(fs::file_size(foreign), 8u);
}

TEST_F(Volume, MountNamesAMissingOrUnformattedVolume) {
  EXPECT_THAT(TryMount(), testing::AllOf(HasSubstr(path_), HasSubstr("No such file")));
  fs::create_directory(path_);
  EXPECT_THAT(TryMount(), HasSubstr("not formatted"));
  std::ofstream(path_ / "memory") << Random().Bytes(4 * kMiB);
  std::ofstream(path_ / "block") << Random().Bytes(kMiB);
  EXPECT_THAT(TryMount(), HasSubstr("foreign"));
  fs::remove(path_ / "block");
  EXPECT_THAT(TryMount(), testing::AllOf(HasSubstr("block"), HasSubstr("No such file")));
}

TEST_F(Volume, MountNamesATruncatedZone) {
  ASSERT_EQ(Mkfs(), "ok");
  fs::resize_file(path_ / "block", kMiB);
  EXPECT_THAT(TryMount(), HasSubstr("block zone is truncated"));
  for (uint64_t bytes : {10 * kMiB, 1 * kMiB}) {
    fs::resize_file(path_ / "memory", bytes);
    EXPECT_THAT(TryMount(), testing::ContainsRegex("memory.* truncated"));
  }
}

TEST_F(Volume, MountNamesABlockZoneFromElsewhere) {
  ASSERT_EQ(Mkfs(), "ok");
  fs::copy_file(path_ / "block", path_ / "earlier");
  options_.force = 1;
  ASSERT_EQ(Mkfs(), "ok");
  fs::rename(path_ / "earlier", path_ / "block");
  EXPECT_THAT(TryMount(), HasSubstr("another volume"));
  Overwrite("block", 0, std::string(kPage, 'x'));
  EXPECT_THAT(TryMount(), HasSubstr("foreign"));
}

TEST_F(Volume, MountNamesANewerOrDamagedFormat) {
  options_.force = 1;
  const auto after = [&](const char* zone, uint64_t offset) {
    EXPECT_EQ(Mkfs(), "ok");
    Overwrite(zone, offset, "\x7f");
    return TryMount();
  };
  EXPECT_THAT(after("memory", kMemoryImageOffset + offsetof(ppt_geometry, version)),
              HasSubstr("newer format"));
  EXPECT_THAT(after("memory", kMemoryImageOffset + offsetof(ppt_geometry, pages)),
              HasSubstr("damaged"));
  EXPECT_THAT(after("memory", kMemoryImageOffset), HasSubstr("no page table"));
  EXPECT_THAT(after("block", kVersionOffset), HasSubstr("newer format"));
  EXPECT_THAT(after("block", kSplitOffset), HasSubstr("checksum"));
}

TEST_F(Volume, AZoneNeverTakesThePlaceOfAClosedStandardStream) {
  ASSERT_EQ(Mkfs(), "ok");
  Child child([&] {
    close(STDIN_FILENO);
    const Mount volume(path_);
    struct stat input = {};
    EXPECT_FALSE(fstat(STDIN_FILENO, &input) == 0 && input.st_size > 0);
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(Volume, MountNamesABadOption) {
  ASSERT_EQ(Mkfs(), "ok");
  EXPECT_EQ(TryMount(""), "ok");
  EXPECT_EQ(TryMount("split=64K,split=adaptive"), "ok");
  EXPECT_THAT(TryMount("split=4k,speedy"), HasSubstr("speedy"));
  EXPECT_THAT(TryMount("split=big"), HasSubstr("'big' is not a size"));
  for (const char* options : {"split=3K", "split=2M", "split=4096G"}) {
    EXPECT_THAT(TryMount(options), HasSubstr("split")) << options;
  }
}

TEST(ParseSize, TakesUnitsAndFractionsAndRefusesTheRest) {
  const std::pair<const char*, uint64_t> good[] = {{"512M", 512 * kMiB},
                                                   {"4g", 4 * kGiB},
                                                   {"4GiB", 4 * kGiB},
                                                   {"1.5G", 1536 * kMiB},
                                                   {"77", 77}};
  uint64_t bytes = 0;
  for (const auto& [text, expected] : good) {
    ASSERT_OK(ulibfs_parse_size(text, &bytes));
    EXPECT_EQ(bytes, expected) << text;
  }
  for (const char* text : {"", "M", "-1", "4X", "1.2.3G", "4GG", "99999999999999T", "nan"}) {
    EXPECT_EQ(ulibfs_parse_size(text, &bytes), -1) << text;
  }
}

}  // namespace
}  // namespace mssdfs
