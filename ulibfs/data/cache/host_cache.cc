#include "ulibfs/data/cache/host_cache.h"

#include <linux/mman.h>
#include <sys/mman.h>

#include <algorithm>

#include "ulibfs/base/threads/racy_copy.h"

namespace mssdfs {
namespace {

constexpr uint64_t kWays = 8;
constexpr uint64_t kSlotsPerBucket = 4;  // so that a bucket seldom overflows
constexpr uint64_t kRoomPerSlot = kPageBytes + sizeof(uint64_t) * (1 + kWays / kSlotsPerBucket);
constexpr uint64_t kGrowthSlots = kHugePageBytes / kPageBytes;

// A tag has the page in its low half, then these flags, the filler, and a count of the slot's uses.
constexpr uint64_t kFilling = uint64_t{1} << 32;
constexpr uint64_t kValid = uint64_t{1} << 33;
constexpr uint64_t kReferenced = uint64_t{1} << 34;
constexpr uint64_t kWasRead = uint64_t{1} << 35;
constexpr uint64_t kOneClient = uint64_t{1} << 36;
constexpr uint64_t kOneUse = kOneClient * 2 * kMaxClients;
constexpr uint64_t kHints = kReferenced | kWasRead;

FlashPage PageOf(uint64_t word) { return FlashPage{static_cast<uint32_t>(word)}; }
bool Taken(uint64_t tag) { return (tag & (kFilling | kValid)) != 0; }

}  // namespace

uint64_t HostCache::RoomFor(uint64_t capacity_bytes) {
  return AlignDown(capacity_bytes / kPageBytes, kSlotsPerBucket) * kRoomPerSlot;
}

HostCache::HostCache(Shared& shared, std::span<std::byte> room)
    : shared_(shared),
      slots_(AlignDown(room.size() / kRoomPerSlot, kSlotsPerBucket)),
      pages_(room.data()),
      index_(reinterpret_cast<Word*>(pages_ + bytes())),
      tags_(index_ + slots_ / kSlotsPerBucket * kWays) {}

// Neighbouring pages get neighbouring buckets, and distant runs are scattered.
HostCache::Word* HostCache::Bucket(FlashPage page) const {
  const uint32_t scattered = Raw(page) / 64 * 0x9e3779b1 + Raw(page) % 64;
  return index_ + scattered % static_cast<uint32_t>(slots_ / kSlotsPerBucket) * kWays;
}

uint32_t HostCache::Locate(FlashPage page) const {
  if (slots_ == 0) return Fill::kNoSlot;
  for (const Word& way : std::span(Bucket(page), kWays)) {
    const uint64_t entry = way.load(std::memory_order_acquire);
    if (PageOf(entry) == page) return entry >> 32;
  }
  return Fill::kNoSlot;
}

HostCache::Presence HostCache::Find(FlashPage page) const {
  const uint32_t slot = Locate(page);
  const uint64_t tag = slot == Fill::kNoSlot ? 0 : tags_[slot].load(std::memory_order_acquire);
  if (PageOf(tag) != page || !Taken(tag)) return Presence::kAbsent;
  if ((tag & kFilling) != 0) return Presence::kArriving;
  return (tag & kWasRead) != 0 ? Presence::kRead : Presence::kCached;
}

bool HostCache::Copy(FlashPage page, Interval part, std::byte* to, Caching caching) const {
  const Fill found{page, Locate(page)};
  if (!found.has_slot()) return false;
  Word& word = tags_[found.slot];
  uint64_t tag = word.load(std::memory_order_acquire);
  if (PageOf(tag) != page || (tag & kValid) == 0) return false;
  CopyRacily(to, Data(found) + part.begin, part.size());
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if ((word.load(std::memory_order_acquire) | kHints) != (tag | kHints)) return false;
  if (caching == Caching::kUse && (tag & kHints) != kHints)
    word.compare_exchange_strong(tag, tag | kHints);
  return true;
}

uint32_t HostCache::NextSlot() {
  for (uint64_t tried = 0; tried <= 2 * uint64_t{shared_.limit}; tried++) {
    const uint64_t used = shared_.used.load(std::memory_order_relaxed);
    if (shared_.hand >= shared_.limit) {
      if (shared_.limit < slots_ && used >= shared_.limit - shared_.limit / 4) {
        shared_.limit = std::min(slots_, shared_.limit + kGrowthSlots);
      } else {
        shared_.hand = 0;
      }
    }
    const uint32_t slot = shared_.hand++;
    const uint64_t tag = tags_[slot].load(std::memory_order_acquire);
    if (!Taken(tag)) return slot;
    if ((tag & kFilling) != 0 || used < slots_ - slots_ / 16) continue;
    if ((tag & kReferenced) == 0) {
      Empty(slot);
      return slot;
    }
    tags_[slot].fetch_and(~kReferenced);
  }
  return Fill::kNoSlot;
}

void HostCache::Empty(uint32_t slot) {
  const uint64_t tag = tags_[slot].load(std::memory_order_relaxed);
  tags_[slot].store(AlignDown(tag, kOneUse), std::memory_order_release);
  shared_.used.store(SubtractOrZero(shared_.used, 1), std::memory_order_relaxed);
  for (Word& way : std::span(Bucket(PageOf(tag)), kWays)) {
    const uint64_t entry = way.load(std::memory_order_relaxed);
    if (entry != 0 && entry >> 32 == slot) way.store(0, std::memory_order_release);
  }
}

// A slot that is being filled only becomes unreachable, and is evicted in its turn.
void HostCache::Unindex(FlashPage page) {
  for (Word& way : std::span(Bucket(page), kWays)) {
    const uint64_t entry = way.load(std::memory_order_relaxed);
    if (PageOf(entry) != page) continue;
    way.store(0, std::memory_order_release);
    const uint64_t tag = tags_[entry >> 32].load(std::memory_order_acquire);
    if (PageOf(tag) == page && (tag & kValid) != 0) Empty(entry >> 32);
  }
}

void HostCache::Index(const Fill& fill) {
  Word* const bucket = Bucket(fill.page);
  Word* way = std::find(bucket, bucket + kWays, uint64_t{0});
  if (way == bucket + kWays) {
    way = bucket + fill.slot % kWays;
    Unindex(PageOf(*way));
  }
  way->store(uint64_t{fill.slot} << 32 | Raw(fill.page), std::memory_order_release);
}

void HostCache::Reserve(ClientId client, std::span<Fill> fills, Purpose purpose) {
  if (slots_ == 0) return;
  Interval grown;
  {
    const RobustGuard guard(shared_.lock);
    grown.begin = shared_.limit;
    for (Fill& fill : fills) {
      if (purpose == Purpose::kReading && Find(fill.page) != Presence::kAbsent) continue;
      fill.slot = NextSlot();
      if (!fill.has_slot()) break;
      const uint64_t uses = AlignDown(tags_[fill.slot].load(std::memory_order_relaxed), kOneUse);
      tags_[fill.slot].store(
          (uses + kOneUse) | Raw(client) * kOneClient | kFilling | Raw(fill.page),
          std::memory_order_release);
      shared_.used.store(shared_.used + 1, std::memory_order_relaxed);
      if (purpose == Purpose::kWriting) continue;
      Unindex(fill.page);
      Index(fill);
    }
    grown.end = shared_.limit;
  }
  GatherHugePages(grown);
}

// A huge page costs less than the faults of its small ones, and a transfer into it is one segment.
void HostCache::GatherHugePages(Interval slots) const {
  for (uint64_t slot = slots.begin; slot + kGrowthSlots <= slots.end; slot += kGrowthSlots) {
    std::byte* const start = pages_ + slot * kPageBytes;
    // The kernel collapses only a range that has a page.
    madvise(start, kPageBytes, MADV_POPULATE_WRITE);
    madvise(start, kHugePageBytes, MADV_COLLAPSE);
  }
}

void HostCache::Publish(std::span<const Fill> fills, Caching caching) {
  for (const Fill& fill : fills) {
    if (!fill.has_slot()) continue;
    const uint64_t tag = tags_[fill.slot].load(std::memory_order_relaxed);
    tags_[fill.slot].store((tag & ~kFilling) | kValid | (caching == Caching::kUse ? kWasRead : 0),
                           std::memory_order_release);
  }
}

// A reader with an outdated block map may be fetching these pages too. If it began before the write
// ended it is in the index by now, and so is cut off here. If it begins later it gets the new
// bytes.
void HostCache::Supersede(std::span<const Fill> fills) {
  if (slots_ == 0) return;
  const RobustGuard guard(shared_.lock);
  if (shared_.limit == 0) return;
  for (const Fill& fill : fills) {
    Unindex(fill.page);
    if (fill.has_slot()) Index(fill);
  }
  Publish(fills, Caching::kPeek);
}

void HostCache::Abandon(std::span<const Fill> fills) {
  const RobustGuard guard(shared_.lock);
  for (const Fill& fill : fills) {
    if (fill.has_slot()) Empty(fill.slot);
  }
}

void HostCache::Forget(FlashExtent extent) {
  if (used_bytes() == 0) return;
  const RobustGuard guard(shared_.lock);
  for (uint32_t i = 0; i < extent.pages; i++) Unindex(extent.first + i);
}

void HostCache::Reap(ClientId client) {
  const RobustGuard guard(shared_.lock);
  uint32_t used = 0;
  for (uint32_t slot = 0; slot < shared_.limit; slot++) {
    const uint64_t tag = tags_[slot].load(std::memory_order_acquire);
    if ((tag & kFilling) != 0 && tag % kOneUse / kOneClient == Raw(client)) {
      Empty(slot);
    } else if (Taken(tag)) {
      used++;
    }
  }
  shared_.used = used;
}

}  // namespace mssdfs
