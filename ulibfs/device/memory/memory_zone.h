#ifndef ULIBFS_DEVICE_MEMORY_MEMORY_ZONE_H_
#define ULIBFS_DEVICE_MEMORY_MEMORY_ZONE_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <memory>
#include <optional>

#include "ppt/ppt.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/result.h"
#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/device/memory/evicted_pages.h"
#include "ulibfs/device/memory/persistence.h"
#include "ulibfs/device/memory/seals.h"
#include "ulibfs/device/memory/table_locks.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

struct PinMarks;
class ZoneFile;

// Reads media that another thread may be changing: each word whole, into a copy that then holds
// still while it is checked and used.
template <typename T>
T Snapshot(const T& media) {
  static_assert(sizeof(T) % sizeof(uint64_t) == 0);
#ifndef __SANITIZE_THREAD__
  // As wide as the compiler's own copies, each of which would stall on two narrower stores.
  if constexpr (sizeof(T) % 16 == 0) {
    using Pair [[gnu::may_alias, gnu::vector_size(16), gnu::aligned(8)]] = uint64_t;
    T copy;
#pragma GCC unroll 8
    for (size_t i = 0; i < sizeof(T) / 16; i++) {
      reinterpret_cast<Pair*>(&copy)[i] = reinterpret_cast<const volatile Pair*>(&media)[i];
    }
    std::atomic_signal_fence(std::memory_order_acquire);
    return copy;
  }
#endif
  using Word [[gnu::may_alias]] = uint64_t;
  std::array<uint64_t, sizeof(T) / sizeof(uint64_t)> words;
#pragma GCC unroll 16
  for (size_t i = 0; i < words.size(); i++) {
    words[i] = __atomic_load_n(reinterpret_cast<const Word*>(&media) + i, __ATOMIC_ACQUIRE);
  }
  return std::bit_cast<T>(words);
}

inline constexpr Error kMemoryZoneFull{ENOSPC, "the memory zone is full"};
inline constexpr Error kMetadataFull{ENOSPC, "metadata has filled the memory zone"};

inline constexpr Error kMetadataMissing{EUCLEAN,
                                        "a page of metadata is missing from the page table"};

// Their texts have one address each, by which they are told from other errors.
inline constexpr char kDamagedDataText[] = "a file's data is damaged";
inline constexpr char kDamagedMetadataText[] =
    "a page of metadata is damaged or unreadable; run `mssdfs scrub` or `mssdfs fsck`";
inline constexpr Error kDamagedData{EIO, kDamagedDataText};
inline constexpr Error kDamagedMetadata{EIO, kDamagedMetadataText};

// Whether a sealed page is checked even if this process has found it sound before. Whoever gives
// the bytes a new checksum does that.
enum class Verify { kOnce, kAfresh };

inline bool IsMemoryShortage(Error error) {
  return error.why != nullptr && (std::strcmp(error.why, kMemoryZoneFull.why) == 0 ||
                                  std::strcmp(error.why, kMetadataFull.why) == 0);
}

// The byte path: the virtual space, and the page table that gives it memory. Lookups take no lock.
// Calls that change the table take its locks themselves. Their ranges are whole pages. Calls within
// different groups' spaces do not wait for each other. Under a Patience they may fail with
// kLockBusy, and have then changed nothing.
class MemoryZone {
 public:
  // Bytes that are contiguous in this process, or a hole if `data` is null.
  struct Extent {
    std::byte* data;
    uint64_t bytes;
  };

  struct Reservation {
    VirtualRange range;
    bool zero = false;
    uint64_t keep_free_bytes = 0;
  };

  struct Swap {
    VirtualRange a;
    VirtualAddress b;
    std::optional<VirtualAddress> flag;
  };

  // What a volume's processes share: zeros, and then Initialize().
  using Shared = TableLocks::Shared;

  MemoryZone(const MemoryZone&) = delete;
  MemoryZone& operator=(const MemoryZone&) = delete;
  virtual ~MemoryZone() = default;

  // One of these comes first. Open checks the page table's header and writes nothing.
  virtual Status Format(uint64_t bytes) = 0;
  virtual Status Open() = 0;
  // Without it, or with null, one thread at a time may change the page table.
  virtual void Share(Shared* shared) = 0;
  // Finishes the changes to the page table that a power cut left. It takes all the locks.
  virtual Status Recover() = 0;
  // Finishes the changes of dead threads. It waits only for another thread that is doing the same.
  virtual Status RepairAbandoned() = 0;
  // Gives each of so many group spaces a log and a lock of its own, all or nothing. The table must
  // be recovered and have no other user. It does nothing if the table has these groups already.
  virtual Status Divide(uint32_t groups) = 0;
  // What Divide takes. Like Reserve, it fails rather than take the pages kept for Release.
  static uint64_t BytesToDivide(uint32_t groups) { return groups * kPageBytes; }
  // Extends the page table over so much of media(), all or nothing, on the same terms as Divide. It
  // takes no free page. With the present size it only makes that durable.
  Status Grow(uint64_t bytes);
  // By how much a zone must at least grow to reach this size.
  static uint64_t LeastGrowth(uint64_t bytes) {
    return AlignUp(ppt_bitmap_pages(bytes / kPageBytes) * kPageBytes, kHugePageBytes);
  }
  // Whether a change within the group's space would have to wait now.
  virtual bool IsBusy(uint32_t /*group*/) const { return false; }
  // Refuses damage that a later call could not report. The volume must have no other user.
  virtual Status Validate() { return {}; }

  // Backs the holes in the range, and returns how many bytes that took. ENOSPC changes nothing.
  Result<uint64_t> Reserve(const Reservation& reservation);
  Status Release(VirtualRange range);
  Status Pswap(const Swap& swap);

  // Returns the zone as it lies on the media, whatever it holds.
  virtual std::span<const std::byte> media() const = 0;
  // Returns the same for fsck to store to, through persistence(). The driver refuses.
  virtual Result<std::span<std::byte>> WritableMedia() = 0;
  // Comes after such stores have changed the page table.
  virtual void NoteRewrite() {}

  // Returns whether Show can work on this zone.
  virtual bool CanShow() = 0;
  // Maps pages that have memory at `to`, for reading and writing, in place of what is there.
  virtual Status Show(VirtualRange range, std::byte* to) = 0;
  // Whether such a mapping follows the virtual addresses, rather than the pages that they had.
  bool shows_addresses() const { return window_ != nullptr; }

  // A transfer can hold pages that Show has mapped after the mapping has ended: see PinnedPages.
  // These do nothing on the driver, which sees such pins for itself.
  // Comes before a mount's first change. `file` holds the zone, and outlives this use of it.
  virtual void WatchPins(PinMarks& /*marks*/, const ZoneFile& /*file*/) {}
  virtual void StopWatchingPins() {}
  // Keeps the range's pages from any other owner until no transfer can reach them.
  virtual Status MarkPinned(VirtualRange /*range*/) { return {}; }
  // Each unmount calls this.
  virtual void SavePins() {}

  Persistence& persistence() { return persistence_; }
  const PoisonGuard& guard() const { return persistence_.guard(); }
  uint64_t bytes() const { return table_.pages * kPageBytes; }
  // It is 0 if the table is undivided.
  uint32_t groups() const { return static_cast<uint32_t>(table_.groups); }
  // It is exact until two groups have changed the table, and then up to a sixteenth too low.
  uint64_t free_bytes() const { return ppt_estimate_free_pages(&table_) * kPageBytes; }
  // It is exact while nothing changes, but reads a line that each group writes.
  uint64_t CountFreeBytes() const { return ppt_count_free_pages(&table_) * kPageBytes; }
  // Compares as exactly, and counts only if the answer may be no.
  bool HasFreeBytes(uint64_t bytes) const {
    return free_bytes() >= bytes || CountFreeBytes() >= bytes;
  }

  [[gnu::always_inline]] Result<Extent> Translate(VirtualAddress address) const {
    return Checked(address, Walk(address));
  }
  // The same, and it checks the first page, which it mends if it can.
  [[gnu::always_inline]] Result<Extent> TranslateMetadata(VirtualAddress address) const {
    return Checked(address, WalkToRead(address));
  }

  // Saves later walks to pages that stay where they are for as long as this object lasts. It keeps
  // those that it has room for, the earlier first. No other thread may be using the zone.
  void RememberFixedPage(VirtualAddress page);

  // Finds fixed metadata, or other that is known to have memory. It must lie within one page.
  template <typename T>
  [[gnu::always_inline]] Result<T*> Locate(VirtualAddress address) const {
    return Present<T>(TRY(TranslateMetadata(address)));
  }
  // The same for a caller who will store there. It needs a lock, as all below that unseal do.
  template <typename T>
  [[gnu::always_inline]] Result<T*> LocateToChange(VirtualAddress address) const {
    return Present<T>(TRY(Checked(address, WalkToChange(address))));
  }

  // ---- Seals. Whoever unseals holds a file's lock, a journal or the paging lock. ----

  // It does nothing if the zone has no table of them. Without this call, the zone must have none,
  // or must not change. No other thread may be using the zone during these three.
  Status UseSeals(Seals::Shared& shared, Seals::Checking checking);
  void StopUsingSeals() { seals_.reset(); }
  // Makes the table, or extends it over a zone that has grown. It may be repeated.
  Status ProvideSeals(Seals::Shared& shared, Seals::Checking checking);
  // What SealHeader::table should be, or 0 if a page of the table is missing.
  uint64_t DescribeSeals() const { return Seals::Describe(table_, table_.pages); }
  // Null unless they are in use.
  const Seals* seals() const { return seals_.get(); }
  // A pointer that may be stored through stays so while this does, and its lock is held.
  uint64_t seal_epoch() const { return seals_ != nullptr ? seals_->epoch() : 0; }

  // These two take part of one extent, and may say no when a closer look would say yes.
  [[gnu::always_inline]] bool IsChecked(const std::byte* data, uint64_t bytes) const {
    if (seals_ == nullptr) return true;
    const Interval pages = ZonePagesOf(data, bytes);
    return pages.empty() || seals_->AreChecked(pages);
  }
  // How much of the extent can be stored to: at least `bytes`, or else nothing.
  [[gnu::always_inline]] uint64_t OpenBytes(Extent extent, uint64_t bytes) const {
    if (seals_ == nullptr) return extent.bytes;
    const Interval pages = ZonePagesOf(extent.data, bytes);
    const uint64_t open = pages.empty() ? 0 : seals_->CountOpen(pages) * kPageBytes;
    return std::min(extent.bytes,
                    SubtractOrZero(open, reinterpret_cast<uintptr_t>(extent.data) % kPageBytes));
  }
  // The pages of the zone under part of one extent. There are none under an Overlay's copy.
  [[gnu::always_inline]] Interval ZonePagesOf(const void* data, uint64_t bytes) const {
    const auto at = reinterpret_cast<uintptr_t>(data);
    const uint64_t first = window_ == nullptr
                               ? (at - reinterpret_cast<uintptr_t>(table_.base)) / kPageBytes
                               : ZonePageInWindow(at);
    if (first >= table_.pages) return {};
    return Interval::Of(first, DivideUp(at % kPageBytes + bytes, kPageBytes));
  }
  // The offset of the first byte that lies in a damaged page, or else `bytes`.
  Result<uint64_t> FindDamage(VirtualAddress address, uint64_t bytes, Verify verify) const;
  // The same for a page that the device has lost, sealed or not.
  Result<uint64_t> FindPoison(VirtualAddress address, uint64_t bytes) const;
  // The checksum that the page should have, if it is sealed.
  std::optional<uint32_t> SealedChecksum(VirtualAddress address) const;
  // Unseals the pages that the bytes touch, or none with kDamagedData. It checks only those of
  // which stays_in_use(page) says that some old bytes will still be read.
  Status Unseal(VirtualAddress address, uint64_t bytes,
                FunctionRef<bool(VirtualAddress)> stays_in_use) const;

  // ---- Metadata, in whichever zone it is. These may read flash, and fail with EIO. ----

  // `evictions` is odd while pages are losing their memory. With nulls, none ever does.
  void UsePaging(const Sequence* evictions, const EvictedPages* evicted) {
    evictions_ = evictions != nullptr ? evictions : &kNoEvictions;
    evicted_ = evicted;
  }
  // A pointer to metadata that is found after the first call holds while the second says so.
  uint64_t BeginLookups() const { return evictions_->BeginRead() & ~uint64_t{1}; }
  bool NothingEvictedSince(uint64_t begun) const { return evictions_->Unchanged(begun); }

  // T lies within one page. A hole is damage, except in a sparse array.
  template <typename T>
  [[gnu::always_inline]] Status Load(VirtualAddress address, T& value) const {
    return LoadInto(address, value, Holes::kDamage);
  }
  template <typename T>
  [[gnu::always_inline]] Result<T> Load(VirtualAddress address) const {
    T value{};
    TRY(LoadInto(address, value, Holes::kDamage));
    return value;
  }
  template <typename T>
  [[gnu::always_inline]] Result<T> LoadOrZero(VirtualAddress address) const {
    T value{};
    TRY(LoadInto(address, value, Holes::kZeros));
    return value;
  }
  // Holes read as zeros.
  Status ReadMetadata(VirtualAddress address, void* to, uint64_t bytes) const;
  // A run within the range that is in either zone, with only holes before it. It need not be the
  // whole run. If there is none, it has no bytes and starts at the range's end.
  Result<VirtualRange> NextStored(VirtualRange range) const;

  // ---- Bytes in memory ----

  // Holes read as zeros. The range may be changing: the caller finds that out afterwards. It checks
  // no page: see FindDamage. Poison is kDamagedData, here and from the two that store.
  Status Read(VirtualAddress address, void* to, uint64_t bytes) const;
  // The same for part of one extent. Returns false if it meets poison.
  [[gnu::always_inline]] bool TryRead(void* to, const std::byte* data, uint64_t bytes) const {
    if (guard().active()) return ReadUnderGuard(to, data, bytes);
    CopyRacily(to, data, bytes);
    return true;
  }
  // Stores and flushes into a range that must have memory, which it unseals. The caller holds its
  // lock, and fences.
  Status Write(VirtualAddress address, const void* from, uint64_t bytes, Site site);
  // Zeroes and flushes the parts of a range that have memory.
  Status ZeroBacked(VirtualAddress address, uint64_t bytes, Site site);
  Result<uint64_t> BackedBytes(VirtualAddress address, uint64_t bytes) const;
  // Estimates the same more quickly, in pages. The range must lie within one aligned 2 MiB.
  uint64_t EstimateBackedPages(VirtualRange range) const {
    uint64_t pages = 0;
    guard().Try([&] {
      pages = ppt_count_backed(&table_, Raw(range.start) / kPageBytes, range.bytes / kPageBytes);
    });
    return pages;
  }
  // Returns whether the range has memory, and holds these bytes.
  Result<bool> Holds(VirtualAddress address, const void* expected, uint64_t bytes) const;
  // Returns null unless the whole range has memory and is contiguous in this process.
  Result<std::byte*> Contiguous(VirtualAddress address, uint64_t bytes) const;

  // Calls visit(offset from `address`, extent) for each extent of the range, in order.
  template <typename Visit>
  Status ForEachExtent(VirtualAddress address, uint64_t bytes, const Visit& visit) const {
    for (uint64_t done = 0; done < bytes;) {
      Extent extent = TRY(Translate(address + done));
      if (extent.bytes > bytes - done) extent.bytes = bytes - done;
      TRY(visit(done, extent));
      done += extent.bytes;
    }
    return {};
  }

  // The same, but extents that follow one another in this process are joined.
  template <typename Visit>
  Status ForEachRun(VirtualAddress address, uint64_t bytes, const Visit& visit) const {
    uint64_t start = 0;
    Extent run{nullptr, 0};
    TRY(ForEachExtent(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
      if (run.data == nullptr || extent.data != run.data + run.bytes) {
        if (run.bytes != 0) TRY(visit(start, run));
        start = offset;
        run = {extent.data, 0};
      }
      run.bytes += extent.bytes;
      return {};
    }));
    return run.bytes != 0 ? visit(start, run) : Status();
  }

 protected:
  MemoryZone(Durability durability, std::span<std::byte> zone, Recorder* recorder,
             DeviceTransactions* transactions = nullptr)
      : persistence_(durability, zone, recorder, transactions) {}

  // The public calls' changes to the page table, once its pages are unsealed.
  virtual Result<uint64_t> ReservePages(const Reservation& reservation) = 0;
  virtual Status ReleasePages(VirtualRange range) = 0;
  virtual Status SwapPages(const Swap& swap) = 0;
  virtual Status GrowTable(uint64_t bytes) = 0;

  // Where the MMU shows the virtual space, if it does.
  void UseWindow(std::byte* window) { window_ = window; }

  // Puts words to what a page table function returned.
  static Status TableStatus(int result);
  static Status OpenStatus(int result);
  // Sets up the handle of the page table, unless a page that every call needs is poisoned.
  Status OpenTable(std::span<std::byte> zone, void* port);
  static Status DivideStatus(int result);

  ppt* table() { return &table_; }

 private:
  friend class Overlay;

  enum class Holes { kDamage, kZeros };

  template <typename T>
  [[gnu::always_inline]] Status LoadInto(VirtualAddress address, T& value, Holes holes) const {
    const uint64_t begun = BeginLookups();
    if (const Extent extent = WalkToRead(address); extent.data != nullptr) [[likely]] {
      value = Snapshot(*reinterpret_cast<const T*>(extent.data));
      if (NothingEvictedSince(begun)) [[likely]] {
        return {};
      }
    }
    // Through a copy, so that `value` can stay in registers.
    T copy;
    TRY(ReadInPage(address, &copy, sizeof(T), holes));
    value = copy;
    return {};
  }
  Status ReadInPage(VirtualAddress address, void* to, uint64_t bytes, Holes holes) const;
  bool ReadUnderGuard(void* to, const std::byte* data, uint64_t bytes) const;

  enum class Use { kAny, kRead, kChange };

  // Translate, with a result that fits two registers: it has no bytes if it meets damage. The other
  // two check the first page, or unseal it.
  Extent Walk(VirtualAddress address) const;
  Extent WalkToRead(VirtualAddress address) const;
  Extent WalkToChange(VirtualAddress address) const;
  // Walk, past any Overlay.
  Extent WalkTable(VirtualAddress address) const;
  // The body of those, in line.
  template <Use kUse>
  Extent Lookup(VirtualAddress address) const;
  template <Use kUse>
  Extent LookupUnderGuard(VirtualAddress address) const;
  template <Use kUse>
  Extent LookupUnguarded(VirtualAddress address) const;
  template <Use kUse>
  Extent LookupPastOverlay(VirtualAddress address) const;
  Extent ExtentOf(VirtualAddress address, const ppt_run& run) const;
  [[gnu::always_inline]] Result<Extent> Checked(VirtualAddress address, Extent extent) const {
    if (extent.bytes == 0) [[unlikely]] {
      return ExplainDamage(address);
    }
    return extent;
  }
  template <typename T>
  [[gnu::always_inline]] static Result<T*> Present(Extent extent) {
    if (extent.data == nullptr) [[unlikely]] {
      return kMetadataMissing;
    }
    return reinterpret_cast<T*>(extent.data);
  }

  // The slow way, for what has yet to be checked or unsealed.
  Extent LookupAndCheck(VirtualAddress address, Use use) const;

  // sealed_zone.cc
  Error ExplainDamage(VirtualAddress address) const;
  uint64_t ZonePageInWindow(uintptr_t pointer) const;
  Status UnsealForOverwrite(VirtualAddress address, uint64_t bytes) const;
  // For a change to the page table within these ranges. With `frees`, to their pages too.
  Status UnsealTables(std::initializer_list<VirtualRange> ranges, bool frees) const;

  struct FixedPage {
    uint64_t number = UINT64_MAX;
    std::byte* data = nullptr;
    uint64_t zone_page = 0;
  };
  static constexpr int kFixedPageBits = 9;
  static size_t FixedSlotOf(uint64_t page) {
    return page * 0x9e3779b97f4a7c15 >> (64 - kFixedPageBits);
  }

  std::array<FixedPage, 1 << kFixedPageBits> fixed_pages_;
  Persistence persistence_;
  static inline const Sequence kNoEvictions{};
  const Sequence* evictions_ = &kNoEvictions;
  const EvictedPages* evicted_ = nullptr;
  std::byte* window_ = nullptr;
  std::unique_ptr<Seals> seals_;
  mutable std::atomic<uint32_t> overlays_{0};  // that this process's threads are showing
  ppt table_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_MEMORY_ZONE_H_
