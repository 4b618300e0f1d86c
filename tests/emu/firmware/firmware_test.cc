// Profiles, the index, and what each command costs.
#include "emu/firmware/firmware.h"

#include <gmock/gmock.h>
#include <malloc.h>

#include <map>

#include "emu/firmware/log_index.h"
#include "tests/support/random.h"

namespace mssdfs::firmware {
namespace {

using testing::HasSubstr;

std::string Refusal(std::initializer_list<const char*> lines) {
  Profile profile;
  for (const char* line : lines) {
    if (const Status set = profile.Set(line); !set.ok()) return set.error().why;
  }
  const Status checked = profile.Check();
  return checked.ok() ? "" : checked.error().why;
}

TEST(Profiles, ReadEachKindOfValue) {
  Profile profile = *Profile::Named("cxl");
  for (const char* line :
       {"", " # slow", "flash_read = 0.2 ms  # TLC", "flash_write=1.5µs", "log = 64 MiB\r",
        "write_bandwidth=1.5GB/s", "clean_at=50%", "channels=16", "write_log=off"}) {
    EXPECT_TRUE(profile.Set(line).ok()) << line;
  }
  EXPECT_TRUE(profile.Check().ok());
  EXPECT_EQ(profile.line_read, 175U);
  EXPECT_EQ(profile.flash_read, 200'000U);
  EXPECT_EQ(profile.flash_write, 1'500U);
  EXPECT_EQ(profile.log, 64 * kMiB);
  EXPECT_EQ(profile.write_bandwidth, 1'500'000'000U);
  EXPECT_EQ(profile.clean_at, 50U);
  EXPECT_EQ(profile.channels, 16U);
  EXPECT_FALSE(profile.has_transactions());
}

TEST(Profiles, AreRefusedWithTheKeysName) {
  EXPECT_THAT(Refusal({"chanels=8"}), HasSubstr("unknown key 'chanels'"));
  EXPECT_THAT(Refusal({"log"}), HasSubstr("'log' is not KEY=VALUE"));
  EXPECT_THAT(Refusal({"log=0"}), HasSubstr("log is zero"));
  EXPECT_THAT(Refusal({"log=5000"}), HasSubstr("log must be a multiple of 4K"));
  EXPECT_THAT(Refusal({"log=3 parsecs"}), HasSubstr("log is '3 parsecs'"));
  EXPECT_THAT(Refusal({"channels=2.5"}), HasSubstr("channels is '2.5'"));
  for (const char* line : {"flash_read=40", "flash_read=40M", "flash_read=-1us", "flash_read=nanus",
                           "flash_read=1e30s", "flash_read="}) {
    EXPECT_THAT(Refusal({line}), testing::StartsWith("flash_read ")) << line;
  }
  EXPECT_THAT(Refusal({"records=no"}), HasSubstr("records is 'no'"));
  EXPECT_THAT(Refusal({"capacity=2G"}), HasSubstr("memory_zone (2 GiB) leaves no block zone"));
  EXPECT_THAT(Refusal({"log=33G"}), HasSubstr("log (33 GiB) exceeds the capacity"));
  EXPECT_THAT(Refusal({"write_log=off", "transactions=on"}), HasSubstr("need the write_log"));
}

TEST(LogIndex, AgreesWithAMap) {
  Random random;
  LogIndex index;
  std::map<std::pair<PageNumber, uint8_t>, uint32_t> map;
  const auto find = [&](LineAddress address) {
    const auto found = map.find({address.page, address.line});
    return found == map.end() ? std::nullopt : std::optional(found->second);
  };
  LineAddress address{};
  for (int slot = 0; slot < Scaled(100'000); slot++) {
    address.line = (address.line + 1) % kLinesPerPage;
    if (random.OneIn(4)) address = {static_cast<PageNumber>(random.Skewed(20'000)), address.line};
    ASSERT_EQ(index.Find(address), find(address));
    const auto next = map.lower_bound({address.page, 0});
    ASSERT_EQ(index.FirstFrom(address.page),
              next == map.end() ? std::nullopt : std::optional(next->first.first));
    if (random.OneIn(50)) {
      index.ErasePage(address.page);
      map.erase(next, map.lower_bound({address.page + 1, 0}));
    } else if (random.OneIn(5)) {
      ASSERT_EQ(index.Erase(address), find(address));
      map.erase({address.page, address.line});
    } else {
      ASSERT_EQ(index.Insert(address, slot), find(address));
      map[{address.page, address.line}] = slot;
    }
  }
}

TEST(Costs, FollowTheProfile) {
  Firmware device({});
  const auto cost = [&](const auto& commands) {
    const Time start = device.usage().now;
    commands();
    return device.usage().now - start;
  };
  EXPECT_EQ(cost([&] { device.WriteLine({0, 0}, {}, kData); }), 600U);
  EXPECT_EQ(cost([&] { device.Fence(); }), 4'800U);
  EXPECT_EQ(cost([&] { device.Fence(); }), 0U);
  EXPECT_EQ(cost([&] { device.ReadLine({0, 0}); }), 4'800U);
  std::vector<PageData> pages(16);
  device.Write(100, pages, kData);
  // The write buffer takes them at the link's speed, and then each channel programs two.
  EXPECT_EQ(cost([&] { device.Wait(); }), 5'000 + 16 * 1'639U);
  device.Drain();
  EXPECT_EQ(cost([&] { device.ReadLine({100, 0}); }), 40'000 + 4'800U);
  device.Read(100, pages);
  EXPECT_EQ(cost([&] { device.Wait(); }), 5'000 + 2 * 40'000 + 8 * 1'171U);
}

TEST(Costs, CleaningCoalescesAndRunsBesideTheWriter) {
  Firmware device({.log = 64 * kKiB});
  const auto write = [&](int lines) {
    for (int i = 0; i < lines; i++)
      device.WriteLine({i % 2U, static_cast<uint8_t>(i % 3)}, {}, kData);
  };
  write(870);
  EXPECT_EQ(device.usage().cleanings, 0U);
  write(1);  // 85% of 1024
  EXPECT_EQ(device.usage().cleanings, 1U);
  write(500);
  EXPECT_EQ(device.usage().flash_writes, 2U);
  EXPECT_EQ(device.usage().now, 1371 * 600U);
}

TEST(Costs, AFullLogSlowsTheWriter) {
  Firmware device({.log = 4 * kKiB});
  for (PageNumber page = 0; page < 800; page++) device.WriteLine({page, 0}, {}, kData);
  EXPECT_GE(device.usage().now, (800 - 64) / 8 * 60'000U);
}

TEST(Costs, DiscardSparesTheCollector) {
  const auto collected = [](bool discard) {
    Firmware device({.capacity = 32 * kMiB, .memory_zone = 16 * kMiB, .erase_block = 64 * kKiB});
    std::vector<PageData> pages(8192);
    device.Write(0, pages, kData);
    if (discard) device.Discard(4096, 4096);
    Random random;
    for (int i = 0; i < 20'000; i++) device.Write(random.Below(4096), {pages.data(), 1}, kData);
    EXPECT_EQ(device.usage().flash_writes, 28'192 + device.usage().collected_pages);
    return device.usage().collected_pages;
  };
  EXPECT_LT(2 * collected(true), collected(false));
}

TEST(Costs, MemoryFollowsTheDataAndNotTheCapacity) {
  const auto heap = [] { return mallinfo2().uordblks + mallinfo2().hblkhd; };
  const size_t before = heap();
  Firmware device({.capacity = 1024 * kGiB, .log = 64 * kGiB, .record_area = 4 * kGiB});
  const Page bytes{};
  for (int i = 0; i < 20'000; i++) {
    const PageData data = CopyOfPage(bytes.data());
    device.Write(1024 * kGiB / kPageBytes - 1 - i % 256, {&data, 1}, kData);
  }
  device.WriteLine({1 << 27, 0}, {}, kData);
  if (heap() == before) GTEST_SKIP() << "this allocator keeps no count";
  EXPECT_LT(heap() - before, 16 * kMiB);
}

}  // namespace
}  // namespace mssdfs::firmware
