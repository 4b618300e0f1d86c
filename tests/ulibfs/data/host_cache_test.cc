// The host cache by itself.
#include "ulibfs/data/cache/host_cache.h"

#include <gtest/gtest.h>

#include <cstring>

#include "tests/support/random.h"

namespace mssdfs {
namespace {

using Fills = std::array<HostCache::Fill, 1>;

constexpr uint32_t kSlots = 64;
constexpr ClientId kClient{3};

class HostCacheTest : public testing::Test {
 protected:
  HostCacheTest() { shared_.lock.Initialize(); }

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
  HostCache cache_{shared_, {room_.data(), room_.bytes()}};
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
