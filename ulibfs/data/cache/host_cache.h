#ifndef ULIBFS_DATA_CACHE_HOST_CACHE_H_
#define ULIBFS_DATA_CACHE_HOST_CACHE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// How a transfer uses the host cache.
enum class Caching {
  kUse,   // fills it, and counts a page as read by a caller
  kPeek,  // takes what is there, and changes nothing
  kBypass,
};

// Clean copies of flash pages, in volatile memory that a volume's processes share. It is keyed by
// flash page. Flash is written out of place, so a copy goes stale only when its page is written
// again, and every writer calls Supersede.
//
// It has no lock, so a process that is stopped or killed holds nobody up. A slot changes hands by a
// compare and swap of its tag. The index only says where to look, and the tag has the last word.
//
// Slots are handed out in order, so that neighbours on flash are neighbours here too. Freed ones
// are used before new ones are touched, and eviction is CLOCK. So that threads write no line in
// common, each first takes back the slots that it has just freed, and sweeps 2 MiB at a time by
// itself.
class HostCache {
 public:
  // Zeros are ready for use.
  struct Shared {
    alignas(kLineBytes) std::atomic<uint32_t> limit;  // no slot from here on has been used
    alignas(kLineBytes) std::atomic<uint32_t> hand;
  };
  // A page on its way in. Its slot is the filler's until Publish, Supersede or Abandon.
  struct Fill {
    static constexpr uint32_t kNoSlot = UINT32_MAX;
    bool has_slot() const { return slot != kNoSlot; }

    FlashPage page;
    uint32_t slot = kNoSlot;
  };
  enum class Purpose { kReading, kWriting };
  enum class Presence {
    kAbsent,
    kArriving,
    kCached,
    kRead,  // cached, and a caller has read it
  };

  // The room that a cache of this capacity needs.
  static uint64_t RoomFor(uint64_t capacity_bytes);
  // `room` is aligned to 2 MiB, and may be empty. Only what follows its pages must start as zeros.
  // Writers keep to sections of flash of this size, which therefore have separate parts of the
  // index.
  HostCache(Shared& shared, std::span<std::byte> room, uint64_t section_pages = UINT32_MAX);

  uint64_t bytes() const { return slots_ * kPageBytes; }
  // It looks at every slot that has been used.
  uint64_t used_bytes() const;

  Presence Find(FlashPage page) const;
  // It passes over kNone.
  bool HasAny(std::span<const FlashPage> pages) const;
  // Starts to load what a search for the page will look at first.
  void Expect(FlashPage page) const {
    if (slots_ != 0) __builtin_prefetch(Bucket(page).data());
  }
  // Copies part of a page if it is here.
  bool Copy(FlashPage page, Interval part, std::byte* to, Caching caching) const;
  bool Peek(FlashPage page, std::byte* to) const {
    return Copy(page, {0, kPageBytes}, to, Caching::kPeek);
  }

  // Gives slots to pages. For reading, those that are here or arriving get none. For writing,
  // readers cannot find the slots until Supersede.
  void Reserve(ClientId client, std::span<Fill> fills, Purpose purpose);
  // After the pages were read.
  void Publish(std::span<const Fill> fills, Caching caching);
  // After the pages were written: older copies go, and the fills that have slots take their place.
  void Supersede(std::span<const Fill> fills);
  void Abandon(std::span<const Fill> fills);
  std::byte* Data(const Fill& fill) const { return pages_ + fill.slot * kPageBytes; }

  void Forget(FlashExtent extent);
  // Takes back the slots of a client that has ended, and whose I/O has too.
  void Reap(ClientId client);

 private:
  using Word = std::atomic<uint64_t>;

  struct Found {
    uint32_t slot = Fill::kNoSlot;
    uint64_t tag = 0;
  };
  struct Sweep;

  std::span<Word> Bucket(FlashPage page) const;
  Found Locate(FlashPage page) const;
  void Index(const Fill& fill);
  void Unindex(const Fill& fill);
  // Takes a page's copies out of the index, and frees those that are not being filled.
  void Drop(FlashPage page, Interval& freed);
  bool FreeIfValid(uint64_t entry);

  Sweep& ThisThreadsSweep() const;
  // These set the slot's tag to `claim`.
  uint32_t TakeSlot(Sweep& sweep, uint64_t claim);
  bool TakeIfFree(uint32_t slot, uint64_t claim);
  bool TakeIfCold(uint32_t slot, uint64_t claim);
  void MoveHand(Sweep& sweep);
  // An estimate, of the slots below `limit`.
  uint64_t SixteenthsTaken(uint32_t limit) const;
  void GatherHugePages(Interval slots) const;

  Shared& shared_;
  const uint64_t serial_;  // unlike that of any other cache in this process
  const uint32_t section_pages_;
  const uint64_t slots_;
  std::byte* const pages_;
  Word* const index_;  // tables of buckets of a line each, whose words are a page and its slot
  Word* const tags_;   // what each slot holds
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CACHE_HOST_CACHE_H_
