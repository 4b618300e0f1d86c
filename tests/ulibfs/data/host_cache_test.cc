// The host cache by itself.
#include "ulibfs/data/cache/host_cache.h"

#include <gtest/gtest.h>

#include <cstring>
#include <thread>

#include "tests/support/random.h"
#include "ulibfs/base/mapping.h"

namespace mssdfs {
namespace {

using Fills = std::array<HostCache::Fill, 1>;

constexpr uint32_t kSlots = 64;
constexpr ClientId kClient{3};

class HostCacheTest : public testing::Test {
 protected:
  Fills BeginRead(uint32_t page, uint64_t value) {
    Fills fills{{{FlashPage{page}}}};
    cache_.Reserve(kClient, fills, HostCache::Purpose::kReading);
    if (fills[0].has_slot()) std::memcpy(cache_.Data(fills[0]), &value, sizeof(value));
    return fills;
  }
  std::optional<uint64_t> Cached(uint32_t page, bool for_caller = false) const {
    uint64_t value = 0;
    if (!cache_.Copy(FlashPage{page}, {0, 8}, reinterpret_cast<std::byte*>(&value),
                     for_caller ? Caching::kUse : Caching::kPeek))
      return {};
    return value;
  }

  HostCache::Shared shared_{};
  const Mapping room_ = Mapping::OfZeros(HostCache::RoomFor(kSlots * kPageBytes)).Take();
  HostCache cache_{shared_, {room_.data(), room_.bytes()}, /*section_pages=*/2 * kSlots};
};

// Reads begin, writes overtake them, and they end in any order.
TEST_F(HostCacheTest, NeverShowsAnOldCopy) {
  std::vector<uint64_t> flash(3 * kSlots);
  std::vector<Fills> arriving;
  Random random;
  int hits = 0;
  for (int step = 1; step < Scaled(200'000); ++step) {
    const auto page = static_cast<uint32_t>(random.Between(1, flash.size() - 1));
    Fills fills{{{FlashPage{page}}}};
    if (random.OneIn(3)) {
      flash[page] = step;
      if (random.OneIn(2)) cache_.Reserve(kClient, fills, HostCache::Purpose::kWriting);
      if (fills[0].has_slot()) std::memcpy(cache_.Data(fills[0]), &flash[page], 8);
      cache_.Supersede(fills);
    } else if (random.OneIn(10)) {
      cache_.Forget({FlashPage{page}, 2});
    } else if (random.OneIn(2) || arriving.empty()) {
      arriving.push_back(BeginRead(page, flash[page]));
    } else {
      std::swap(arriving[random.Below(arriving.size())], arriving.back());
      random.OneIn(10) ? cache_.Abandon(arriving.back())
                       : cache_.Publish(arriving.back(), Caching::kUse);
      arriving.pop_back();
    }
    for (int look = 0; look < 4; ++look) {
      const auto other = static_cast<uint32_t>(random.Between(1, flash.size() - 1));
      const std::optional<uint64_t> found = Cached(other, look == 0);
      ASSERT_EQ(found.value_or(flash[other]), flash[other]) << step;
      hits += found.has_value();
    }
    ASSERT_LE(cache_.used_bytes(), cache_.bytes());
  }
  EXPECT_GT(hits, 100);
}

// Each thread writes pages of its own, and reads everybody's. A page holds its number and a
// version.
TEST_F(HostCacheTest, NeverShowsAnOldCopyToThreadsThatRace) {
  constexpr uint32_t kThreads = 3;
  std::array<std::atomic<uint64_t>, 2 * kSlots> flash;
  std::array<std::atomic<uint64_t>, 2 * kSlots> committed;
  for (uint64_t page = 0; page < flash.size(); page++) committed[page] = flash[page] = page << 32;
  std::atomic<int> hits = 0;
  const auto work = [&](uint32_t thread) {
    Random random(thread);
    for (int step = 0; step < Scaled(100'000) && !HasFailure(); ++step) {
      const auto page = static_cast<uint32_t>(random.Between(1, flash.size() - 1));
      Fills fills{{{FlashPage{page}}}};
      const uint64_t oldest = committed[page];
      if (page % kThreads == thread) {
        if (random.OneIn(2)) cache_.Reserve(kClient, fills, HostCache::Purpose::kWriting);
        const uint64_t value = ++flash[page];
        if (fills[0].has_slot()) std::memcpy(cache_.Data(fills[0]), &value, sizeof(value));
        cache_.Supersede(fills);
        committed[page] = value;
      } else if (const std::optional<uint64_t> found = Cached(page, true)) {
        ASSERT_GE(*found, oldest);
        ASSERT_LE(*found, flash[page]);
        hits++;
        if (random.OneIn(8)) cache_.Forget({FlashPage{page}, 1});
      } else {
        cache_.Reserve(kClient, fills, HostCache::Purpose::kReading);
        const uint64_t value = flash[page];
        if (fills[0].has_slot()) std::memcpy(cache_.Data(fills[0]), &value, sizeof(value));
        cache_.Publish(fills, Caching::kUse);
      }
    }
  };
  std::vector<std::thread> threads;
  threads.reserve(kThreads);
  for (uint32_t thread = 0; thread < kThreads; ++thread) threads.emplace_back(work, thread);
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(hits, 100);
}

TEST(LargeHostCache, GrowsOnlyWhenItIsMostlyTaken) {
  constexpr uint32_t kMany = 8192;
  HostCache::Shared shared{};
  const Mapping room = Mapping::OfZeros(HostCache::RoomFor(kMany * kPageBytes)).Take();
  HostCache cache(shared, {room.data(), room.bytes()});
  const auto fill = [&](uint32_t first, uint32_t count) {
    std::vector<HostCache::Fill> fills;
    fills.reserve(count);
    for (uint32_t i = 0; i < count; i++) fills.push_back({FlashPage{first + i}});
    cache.Reserve(kClient, fills, HostCache::Purpose::kReading);
    cache.Publish(fills, Caching::kPeek);
  };
  for (uint32_t first = 1; first < 4 * kMany; first += 1000) {
    fill(first, 1000);
    for (uint32_t i = 1000; i-- > 0;) cache.Forget({FlashPage{first + i}, 1});
  }
  EXPECT_LE(shared.limit, 2048U);
  fill(1, kMany / 2);
  EXPECT_GT(cache.used_bytes(), cache.bytes() * 45 / 100);
}

TEST_F(HostCacheTest, KeepsAPageThatIsInUseThroughAScan) {
  cache_.Publish(BeginRead(1, 7), Caching::kUse);
  for (uint32_t page = 2; page < 10 * kSlots; ++page) {
    cache_.Publish(BeginRead(page, page), Caching::kUse);
    ASSERT_EQ(Cached(1, true), 7U) << page;
  }
  EXPECT_EQ(Cached(2), std::nullopt);
}

TEST_F(HostCacheTest, TakesBackWhatADeadClientWasFilling) {
  for (uint32_t page = 1; page <= kSlots; ++page) BeginRead(page, page);
  EXPECT_FALSE(BeginRead(kSlots + 1, 0)[0].has_slot());
  cache_.Reap(ClientId{4});
  EXPECT_EQ(cache_.used_bytes(), cache_.bytes());
  cache_.Reap(kClient);
  EXPECT_EQ(cache_.used_bytes(), 0U);
  EXPECT_EQ(cache_.Find(FlashPage{kSlots}), HostCache::Presence::kAbsent);
}

}  // namespace
}  // namespace mssdfs
