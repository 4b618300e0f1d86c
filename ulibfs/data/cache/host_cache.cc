#include "ulibfs/data/cache/host_cache.h"

#include <linux/mman.h>
#include <sys/mman.h>

#include <algorithm>

#include "ulibfs/base/threads/racy_copy.h"

namespace mssdfs {
namespace {

constexpr uint64_t kWays = 8;
constexpr uint64_t kSlotsPerBucket = 4;  // so that a bucket seldom overflows
// Each table could index the whole cache, since all of that may come from one section.
constexpr uint64_t kTables = 8;
constexpr uint64_t kWordsPerSlot = kTables * kWays / kSlotsPerBucket;
constexpr uint64_t kRoomPerSlot = kPageBytes + sizeof(uint64_t) * (1 + kWordsPerSlot);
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
uint64_t Freed(uint64_t tag) { return AlignDown(tag, kOneUse); }
uint64_t Reused(uint64_t tag, uint64_t claim) { return (Freed(tag) + kOneUse) | claim; }
uint64_t EntryOf(const HostCache::Fill& fill) { return uint64_t{fill.slot} << 32 | Raw(fill.page); }

std::atomic<uint64_t> caches_made;

}  // namespace

// Where a thread looks for slots. Others may take them first.
struct HostCache::Sweep {
  uint64_t serial;  // of the cache
  Interval freed;
  Interval ahead;  // what the hand has given it
  bool evicts;
};

uint64_t HostCache::RoomFor(uint64_t capacity_bytes) {
  return AlignDown(capacity_bytes / kPageBytes, kSlotsPerBucket) * kRoomPerSlot;
}

HostCache::HostCache(Shared& shared, std::span<std::byte> room, uint64_t section_pages)
    : shared_(shared),
      serial_(++caches_made),
      section_pages_(std::clamp<uint64_t>(section_pages, 1, UINT32_MAX)),
      slots_(AlignDown(room.size() / kRoomPerSlot, kSlotsPerBucket)),
      pages_(room.data()),
      index_(reinterpret_cast<Word*>(pages_ + bytes())),
      tags_(index_ + slots_ * kWordsPerSlot) {}

uint64_t HostCache::used_bytes() const {
  return std::count_if(tags_, tags_ + shared_.limit, Taken) * kPageBytes;
}

// Neighbouring pages get neighbouring buckets, and distant runs are scattered.
std::span<HostCache::Word> HostCache::Bucket(FlashPage page) const {
  const auto buckets = static_cast<uint32_t>(slots_ / kSlotsPerBucket);
  const uint64_t table = Raw(page) / section_pages_ % kTables;
  const uint32_t scattered = Raw(page) / 64 * 0x9e3779b1 + Raw(page) % 64;
  return {index_ + (table * buckets + scattered % buckets) * kWays, kWays};
}

// Readers that miss at the same moment may each bring a copy.
HostCache::Found HostCache::Locate(FlashPage page) const {
  Found found;
  if (slots_ == 0) return found;
  for (const Word& way : Bucket(page)) {
    const uint64_t entry = way.load(std::memory_order_acquire);
    if (PageOf(entry) != page) continue;
    const uint64_t tag = tags_[entry >> 32].load(std::memory_order_acquire);
    if (PageOf(tag) != page || !Taken(tag)) continue;
    found = {static_cast<uint32_t>(entry >> 32), tag};
    if ((tag & kValid) != 0) break;
  }
  return found;
}

HostCache::Presence HostCache::Find(FlashPage page) const {
  const uint64_t tag = Locate(page).tag;
  if (!Taken(tag)) return Presence::kAbsent;
  if ((tag & kFilling) != 0) return Presence::kArriving;
  return (tag & kWasRead) != 0 ? Presence::kRead : Presence::kCached;
}

bool HostCache::HasAny(std::span<const FlashPage> pages) const {
  return shared_.limit != 0 && std::ranges::any_of(pages, [this](FlashPage page) {
           return page != FlashPage::kNone && Find(page) != Presence::kAbsent;
         });
}

bool HostCache::Copy(FlashPage page, Interval part, std::byte* to, Caching caching) const {
  auto [slot, tag] = Locate(page);
  if ((tag & kValid) == 0) return false;
  Word& word = tags_[slot];
  CopyRacily(to, Data({page, slot}) + part.begin, part.size());
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if ((word.load(std::memory_order_acquire) | kHints) != (tag | kHints)) return false;
  if (caching == Caching::kUse && (tag & kHints) != kHints)
    word.compare_exchange_strong(tag, tag | kHints);
  return true;
}

// Only a slot's filler does this, before it publishes. So a copy that has left the index is never
// found again.
void HostCache::Index(const Fill& fill) {
  const std::span<Word> bucket = Bucket(fill.page);
  for (Word& way : bucket) {
    uint64_t entry = way;
    if (entry == 0 && way.compare_exchange_strong(entry, EntryOf(fill))) return;
  }
  FreeIfValid(bucket[fill.slot % kWays].exchange(EntryOf(fill)));
}

void HostCache::Unindex(const Fill& fill) {
  for (Word& way : Bucket(fill.page)) {
    if (uint64_t entry = way; entry == EntryOf(fill)) way.compare_exchange_strong(entry, 0);
  }
}

// A slot that is being filled only becomes unreachable, and is evicted in its turn.
bool HostCache::FreeIfValid(uint64_t entry) {
  Word& word = tags_[entry >> 32];
  for (uint64_t tag = word; PageOf(tag) == PageOf(entry) && (tag & kValid) != 0;) {
    if (word.compare_exchange_strong(tag, Freed(tag))) return true;
  }
  return false;
}

// `freed` grows for as long as the slots are consecutive.
void HostCache::Drop(FlashPage page, Interval& freed) {
  for (Word& way : Bucket(page)) {
    uint64_t entry = way;
    if (PageOf(entry) != page || !way.compare_exchange_strong(entry, 0) || !FreeIfValid(entry))
      continue;
    const uint64_t slot = entry >> 32;
    if (freed.empty()) freed = {slot, slot};
    if (freed.end == slot) freed.end++;
  }
}

HostCache::Sweep& HostCache::ThisThreadsSweep() const {
  thread_local Sweep sweep{};
  if (sweep.serial != serial_) sweep = {serial_, {}, {}, false};
  return sweep;
}

uint64_t HostCache::SixteenthsTaken(uint32_t limit) const {
  const uint64_t samples = std::min(limit, 128U);
  if (samples == 0) return 16;
  uint64_t taken = 0;
  for (uint64_t i = 0; i < samples; i++) {
    // One from each equal part, at a place that no pattern of use follows.
    const uint64_t slot = i * limit / samples + (i * 0x9e3779b1 >> 8) % (limit / samples);
    taken += Taken(tags_[slot].load(std::memory_order_relaxed)) ? 1 : 0;
  }
  return taken * 16 / samples;
}

void HostCache::MoveHand(Sweep& sweep) {
  while (true) {
    uint32_t hand = shared_.hand;
    uint32_t limit = shared_.limit;
    if (hand >= limit && limit < slots_ && SixteenthsTaken(limit) >= 12) {
      const Interval more{limit, std::min(slots_, limit + kGrowthSlots)};
      if (shared_.limit.compare_exchange_strong(limit, more.end)) GatherHugePages(more);
      continue;
    }
    sweep.ahead = Interval::Of(hand < limit ? hand : 0, kGrowthSlots).Within({0, limit});
    if (!shared_.hand.compare_exchange_strong(hand, sweep.ahead.end)) continue;
    sweep.evicts = limit == slots_ && SixteenthsTaken(limit) >= 15;
    return;
  }
}

bool HostCache::TakeIfFree(uint32_t slot, uint64_t claim) {
  uint64_t tag = tags_[slot];
  return !Taken(tag) && tags_[slot].compare_exchange_strong(tag, Reused(tag, claim));
}

bool HostCache::TakeIfCold(uint32_t slot, uint64_t claim) {
  uint64_t tag = tags_[slot];
  if ((tag & kValid) == 0) return false;
  const bool cold = (tag & kReferenced) == 0;
  if (!tags_[slot].compare_exchange_strong(tag, cold ? Reused(tag, claim) : tag & ~kReferenced))
    return false;
  if (cold) Unindex({PageOf(tag), slot});
  return cold;
}

uint32_t HostCache::TakeSlot(Sweep& sweep, uint64_t claim) {
  while (!sweep.freed.empty()) {
    if (const uint32_t slot = sweep.freed.begin++; TakeIfFree(slot, claim)) return slot;
  }
  // One round to find the cache full, one to clear the marks, and one to evict.
  for (uint64_t tried = 0; tried <= 3 * uint64_t{shared_.limit}; tried++) {
    if (sweep.ahead.empty()) MoveHand(sweep);
    const uint32_t slot = sweep.ahead.begin++;
    if (TakeIfFree(slot, claim) || (sweep.evicts && TakeIfCold(slot, claim))) return slot;
  }
  return Fill::kNoSlot;
}

void HostCache::Reserve(ClientId client, std::span<Fill> fills, Purpose purpose) {
  if (slots_ == 0) return;
  Sweep& sweep = ThisThreadsSweep();
  for (Fill& fill : fills) {
    if (purpose == Purpose::kReading && Find(fill.page) != Presence::kAbsent) continue;
    fill.slot = TakeSlot(sweep, Raw(client) * kOneClient | kFilling | Raw(fill.page));
    if (!fill.has_slot()) break;
    if (purpose == Purpose::kReading) Index(fill);
  }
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
  if (slots_ == 0 || shared_.limit == 0) return;
  Interval unused;
  for (const Fill& fill : fills) {
    Drop(fill.page, unused);
    if (fill.has_slot()) Index(fill);
  }
  Publish(fills, Caching::kPeek);
}

void HostCache::Abandon(std::span<const Fill> fills) {
  for (const Fill& fill : fills) {
    if (!fill.has_slot()) continue;
    Unindex(fill);
    tags_[fill.slot] = Freed(tags_[fill.slot]);
  }
}

void HostCache::Forget(FlashExtent extent) {
  if (slots_ == 0 || shared_.limit == 0) return;
  Interval freed;
  for (uint32_t i = 0; i < extent.pages; i++) Drop(extent.first + i, freed);
  if (freed.empty()) return;
  Interval& known = ThisThreadsSweep().freed;
  known = {!known.empty() && known.end == freed.begin ? known.begin : freed.begin, freed.end};
}

void HostCache::Reap(ClientId client) {
  for (uint32_t slot = 0; slot < shared_.limit; slot++) {
    uint64_t tag = tags_[slot];
    if ((tag & kFilling) == 0 || tag % kOneUse / kOneClient != Raw(client)) continue;
    Unindex({PageOf(tag), slot});
    tags_[slot].compare_exchange_strong(tag, Freed(tag));
  }
}

}  // namespace mssdfs
