// ulibfs on the modelled device.
#include "emu/firmware/sim_device.h"

#include <fcntl.h>
#include <gtest/gtest.h>

#include <map>
#include <thread>

#include "emu/firmware/block_interface.h"
#include "tests/support/random.h"
#include "ulibfs/check/check.h"
#include "ulibfs/device/block/record_requester.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs::firmware {
namespace {

constexpr Profile kSmall{.capacity = 32 * kMiB,
                         .memory_zone = 16 * kMiB,
                         .log = 32 * kKiB,
                         .tx_log = 128,
                         .record_area = 16 * kKiB};

// A page's first two lines, as letters.
class Reordering : public testing::Test {
 protected:
  void Connect(RecordRequester::Invalidation invalidation) {
    zone_ =
        std::make_unique<RecordRequester>(std::make_unique<BlockInterface>(ssd_),
                                          std::make_unique<RecordInterface>(ssd_), invalidation);
  }
  void Fill(std::string_view lines) {
    for (size_t i = 0; i < 2; i++) std::memset(&page_[i * kLineBytes], lines[i], kLineBytes);
  }
  void Write(FlashPage page, std::string_view lines) {
    Fill(lines);
    const BlockRequest request{page, 1, page_.data()};
    ASSERT_TRUE(zone_->Write({&request, 1}, [] {}).ok());
  }
  bool Update(FlashPage source, FlashPage destination, std::string_view lines, uint64_t dirty) {
    Fill(lines);
    const PageChange change{source, dirty, page_.data()};
    return zone_->WriteRecord(destination, {&change, 1});
  }
  std::string Read(FlashPage page) {
    const BlockRequest request{page, 1, page_.data()};
    EXPECT_TRUE(zone_->Read({&request, 1}, [] {}).ok());
    return {static_cast<char>(page_[0]), static_cast<char>(page_[kLineBytes])};
  }
  void CutPower() {
    ssd_ = std::make_shared<Ssd>(ssd_->firmware.profile(), ssd_->firmware.media());
    Connect(RecordRequester::Invalidation::kLazy);
  }

  // CoinPurse's Figure 4: b is written, then updated into c, and then reused. Returns b and c.
  std::string RunFigure4(RecordRequester::Invalidation invalidation, bool first_is_record) {
    Connect(invalidation);
    Write(kA, "aa");
    if (first_is_record) {
      EXPECT_TRUE(Update(kA, kB, "ba", 1));
    } else {
      Write(kB, "ba");
    }
    EXPECT_TRUE(Update(kB, kC, "bc", 2));
    Write(kB, "xx");
    CutPower();
    return Read(kB) + " " + Read(kC);
  }

  static constexpr FlashPage kA{1}, kB{2}, kC{3};
  std::shared_ptr<Ssd> ssd_ =
      std::make_shared<Ssd>(Profile{.record_area = 4 * kKiB, .record_delay = 1'000'000'000});
  std::unique_ptr<RecordRequester> zone_;
  Page page_{};
};

TEST_F(Reordering, LazyInvalidationKeepsTheOrder) {
  EXPECT_EQ(RunFigure4(RecordRequester::Invalidation::kLazy, false), "xx bc");
  EXPECT_EQ(RunFigure4(RecordRequester::Invalidation::kLazy, true), "xx bc");
}

TEST_F(Reordering, WithoutItABlockWriteOvertakesTheRecords) {
  EXPECT_EQ(RunFigure4(RecordRequester::Invalidation::kEager, false), "xx xc");
  EXPECT_EQ(RunFigure4(RecordRequester::Invalidation::kEager, true), "ba bc");
}

TEST_F(Reordering, APinnedPageIsReadAndADiscardIsPutOff) {
  Connect(RecordRequester::Invalidation::kLazy);
  Write(kA, "aa");
  ASSERT_TRUE(Update(kA, kB, "ab", 2));
  ASSERT_TRUE(zone_->Discard({kA, 1}).ok());
  EXPECT_EQ(Read(kB), "ab");
  EXPECT_EQ(ssd_->firmware.media().records_head, 0U);
  ssd_->DrainedUsage();
  ASSERT_TRUE(Update(kB, kC, "cb", 1));
  EXPECT_EQ(Read(kA), std::string(2, '\0'));
  CutPower();
  EXPECT_EQ(Read(kB) + Read(kC), "abcb");
}

using Volume = std::unique_ptr<ulibfs_volume, int (*)(ulibfs_volume*)>;

Volume MountOn(Result<Device> device, bool background = false) {
  MSSDFS_CHECK(device.ok());
  auto mount = Engine::Open(device.Take(), {.cache_bytes = kMiB, .background = background});
  MSSDFS_CHECK(mount.ok());
  return {mount.Take().release(), ulibfs_unmount};
}

void WriteAt(const Volume& volume, const std::string& path, uint64_t offset,
             std::string_view bytes) {
  const int fd = ulibfs_open(volume.get(), path.c_str(), O_RDWR | O_CREAT, 0600);
  EXPECT_EQ(ulibfs_pwrite(volume.get(), fd, bytes.data(), bytes.size(), offset),
            static_cast<ssize_t>(bytes.size()))
      << ulibfs_last_error();
  ulibfs_close(volume.get(), fd);
}

// Empty if there is no such file.
std::string Contents(const Volume& volume, const std::string& path) {
  std::string bytes(256 * kKiB, '\0');
  const int fd = ulibfs_open(volume.get(), path.c_str(), O_RDONLY, 0);
  if (fd < 0) return "";
  bytes.resize(std::max<ssize_t>(ulibfs_pread(volume.get(), fd, bytes.data(), bytes.size(), 0), 0));
  ulibfs_close(volume.get(), fd);
  return bytes;
}

// What a power cut leaves, once fsck has passed it.
Volume MountAfterCut(const Profile& profile, const Media& media) {
  Result<Device> copy = Connect(std::make_shared<Ssd>(profile, media));
  const Result<Problems> problems = MendDevice(*copy);
  EXPECT_TRUE(problems.ok());
  EXPECT_EQ(*problems, Problems());
  return MountOn(Connect(std::make_shared<Ssd>(profile, media)));
}

TEST(SimDevice, CommitsThroughTheDeviceAndNotTheJournal) {
  const auto chmod_usage = [](bool transactions) {
    const auto ssd = std::make_shared<Ssd>(Profile{.transactions = transactions});
    const Volume volume = MountOn(ConnectAndFormat(ssd));
    const Usage start = ssd->DrainedUsage();
    EXPECT_EQ(ulibfs_chmod(volume.get(), "/", 0711), 0);
    return ssd->DrainedUsage() - start;
  };
  EXPECT_EQ(chmod_usage(true).commits, 1U);
  EXPECT_EQ(chmod_usage(true).written[kByteInterface][kJournal], 0U);
  EXPECT_EQ(chmod_usage(false).commits, 0U);
  EXPECT_GE(chmod_usage(false).written[kByteInterface][kJournal], 2 * kLineBytes);
}

TEST(SimDevice, SendsALonePartOfAPageToFlashAndKeepsALogInMemory) {
  const Volume volume = MountOn(ConnectAndFormat(std::make_shared<Ssd>(kSmall)));
  Random random;
  const auto takes_memory = [&](const char* path, uint64_t offset, uint64_t count) {
    ulibfs_placement_info before{};
    ulibfs_placement_info after{};
    const std::string bytes = random.Bytes(count);
    EXPECT_EQ(ulibfs_placement(volume.get(), ULIBFS_ALL_FILES, &before), 0);
    WriteAt(volume, path, offset, bytes);
    EXPECT_EQ(ulibfs_placement(volume.get(), ULIBFS_ALL_FILES, &after), 0);
    EXPECT_TRUE(Contents(volume, path).substr(offset, count) == bytes);
    return after.memory_bytes > before.memory_bytes;
  };
  EXPECT_TRUE(takes_memory("/short", 0, 512));
  EXPECT_FALSE(takes_memory("/log", 0, 1024));
  EXPECT_TRUE(takes_memory("/log", 1024, 1024));
  EXPECT_FALSE(takes_memory("/table", 0, 8 * kPageBytes));
  EXPECT_FALSE(takes_memory("/table", 5000, 2048));
}

TEST(SimDevice, DispatchesBySizeAndRatioAndFallsBackWhenFull) {
  const auto ssd =
      std::make_shared<Ssd>(Profile{.record_area = 12 * kKiB, .record_delay = 1'000'000'000});
  const Volume volume = MountOn(ConnectAndFormat(ssd));
  Random random;
  std::string bytes = random.Bytes(64 * kKiB);
  WriteAt(volume, "/f", 0, bytes);
  // Rewrites some pages, with the first `dirty` bytes of each changed. Returns records and pages.
  const auto rewrite = [&](uint64_t pages, uint64_t dirty) {
    EXPECT_TRUE(Contents(volume, "/f") == bytes);
    for (uint64_t i = 0; i < pages; i++) bytes.replace(i * kPageBytes, dirty, random.Bytes(dirty));
    const Usage start = ssd->firmware.usage();
    WriteAt(volume, "/f", 0, std::string_view(bytes).substr(0, pages * kPageBytes));
    const Usage used = ssd->firmware.usage() - start;
    return std::pair<int, int>(used.records, used.written[kBlockInterface][kData] / kPageBytes);
  };
  EXPECT_EQ(rewrite(2, 256), std::pair(0, 0));  // under an eighth: the byte path
  EXPECT_EQ(rewrite(2, 2048), std::pair(0, 2));
  EXPECT_EQ(rewrite(4, 1984), std::pair(1, 0));
  EXPECT_EQ(rewrite(4, 1984), std::pair(0, 4));  // the area is full
  ssd->DrainedUsage();
  EXPECT_EQ(rewrite(12, 1024), std::pair(11, 1));  // 12 KiB: page by page, while there is room
  EXPECT_TRUE(Contents(MountAfterCut(ssd->firmware.profile(), ssd->firmware.media()), "/f") ==
              bytes);
}

// Power fails inside the firmware, at a program or an erase. In strict mode every call is atomic.
void CutPowerInRandomCalls(const Profile& profile) {
  Random random;
  const auto ssd = std::make_shared<Ssd>(profile);
  const Volume volume = MountOn(ConnectAndFormat(ssd, Mode::kStrict));
  std::optional<Media> cut;
  ssd->firmware.Watch([&] {
    if (random.OneIn(20)) cut = ssd->firmware.media();
  });
  std::map<std::string, std::string> files;
  for (int cuts = 0; cuts < Scaled(30);) {
    const std::string path = "/" + std::to_string(random.Below(4));
    std::string& bytes = files[path];
    const std::string before = bytes;
    if (random.OneIn(12)) {
      ulibfs_unlink(volume.get(), path.c_str());
      bytes.clear();
    } else if (random.OneIn(5)) {
      ASSERT_EQ(ulibfs_write_back(volume.get(), ULIBFS_ALL_FILES), 0);
    } else {
      const uint64_t offset = random.Below(std::min(bytes.size(), 128 * kKiB) + 1);
      const std::string written = random.Bytes(random.Skewed(40'000));
      WriteAt(volume, path, offset, written);
      bytes.replace(offset, written.size(), written);
    }
    if (!cut) continue;
    const Volume after = MountAfterCut(profile, *std::exchange(cut, {}));
    for (const auto& [name, expected] : files) {
      const std::string found = Contents(after, name);
      ASSERT_TRUE(found == expected || (name == path && found == before)) << "cut " << cuts;
    }
    cuts++;
  }
  ssd->firmware.Watch([] {});
}

TEST(SimDevice, OutlivesPowerCuts) { CutPowerInRandomCalls(kSmall); }

TEST(SimDevice, OutlivesPowerCutsWithEverySwitchOff) {
  Profile profile = kSmall;
  profile.write_log = profile.records = false;
  CutPowerInRandomCalls(profile);
}

TEST(SimDevice, OutlivesPowerCutsWithTheLogButNoTransactions) {
  Profile profile = kSmall;
  profile.transactions = false;
  CutPowerInRandomCalls(profile);
}

TEST(SimDevice, IsSharedByThreads) {
  const auto ssd = std::make_shared<Ssd>(kSmall);
  const Volume volume = MountOn(ConnectAndFormat(ssd), true);
  std::array<std::string, 3> files;
  std::vector<std::thread> threads;
  for (size_t number = 0; number < files.size(); number++) {
    threads.emplace_back([&, number] {
      Random random(number);
      for (int i = 0; i < 200; i++) {
        const std::string written = random.Bytes(random.Between(1, 1000));
        WriteAt(volume, "/" + std::to_string(number), files[number].size(), written);
        files[number] += written;
        ulibfs_chmod(volume.get(), "/0", 0600 + i % 2);
        if (i % 16 == 0) ulibfs_write_back(volume.get(), ULIBFS_ALL_FILES);
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  ASSERT_EQ(ulibfs_quiesce(volume.get()), 0);
  const Volume after = MountAfterCut(kSmall, ssd->firmware.media());
  for (size_t number = 0; number < files.size(); number++) {
    EXPECT_TRUE(Contents(after, "/" + std::to_string(number)) == files[number]) << number;
  }
}

}  // namespace
}  // namespace mssdfs::firmware
