#ifndef ULIBFS_DEVICE_MEMORY_SEALS_H_
#define ULIBFS_DEVICE_MEMORY_SEALS_H_

#include <atomic>
#include <memory>
#include <optional>
#include <span>

#include "ppt/ppt.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/small_vector.h"
#include "ulibfs/device/memory/persistence.h"
#include "ulibfs/format/seals.h"

namespace mssdfs {

// One process's use of the seals on the memory zone's pages. Pages are the zone's, and no call
// waits.
//
// A writer looks at a page's word before it stores, under a lock that the sealer waits for. The
// sealer marks pages as pending, begins a new epoch, and waits for those who held such a lock. A
// later writer takes the mark away, so a page that still has it has not changed. What a process
// remembers of the words, and of the pages that it has checked, lasts for one epoch.
class Seals {
 public:
  // Zeros are ready for use.
  struct Shared {
    alignas(kLineBytes) std::atomic<uint64_t> epoch;  // even
  };
  // fsck has seen to the checksums by itself, and must be able to read and change anything.
  enum class Checking { kOn, kOff };
  enum class Verdict { kSound, kMended, kDamaged };
  // What a MemoryZone is made of. `window` is null unless the MMU shows the virtual space there.
  struct Zone {
    const ppt& table;
    Persistence& persistence;
    std::byte* window;
    uint64_t most_pages;
  };
  // A page, and where it is mapped. The page table's own have no address.
  struct Page {
    uint64_t number;
    std::optional<VirtualAddress> address = {};
  };
  class Unsealing;

  // Null if the zone has no table. EUCLEAN if that is not where it was made.
  static Result<std::unique_ptr<Seals>> Open(const Zone& zone, Shared& shared, Checking checking);
  // What SealHeader::table says of a table for so many pages, where it lies now.
  static uint64_t Describe(const ppt& table, uint64_t pages);

  uint64_t pages() const { return pages_; }
  uint64_t epoch() const { return shared_.epoch.load(std::memory_order_acquire); }
  SealHeader& header() const { return *header_; }
  // Stores and flushes one of the header's words.
  void Note(uint64_t& word, uint64_t value) const;

  // ---- For readers ----

  // These two answer from what this process remembers.
  bool IsChecked(uint64_t page) const { return MarkOf(page) == mark(); }
  // The tables that a walk has read, and with `mapped` the page that it has found.
  [[gnu::always_inline]] bool AreChecked(const ppt_run& run, bool mapped) const {
    const uint8_t now = mark();
    return MarkOf(run.tables[0]) == now && MarkOf(run.tables[1]) == now &&
           MarkOf(run.tables[2]) == now && (!mapped || run.page == 0 || MarkOf(run.page) == now);
  }
  // The pages lie within one chunk.
  [[gnu::always_inline]] bool AreChecked(Interval pages) const {
    if (ChunkOf(pages.begin).open_in.load(std::memory_order_relaxed) == epoch() + 1) return true;
    for (; !pages.empty(); pages.begin++) {
      if (!IsChecked(pages.begin)) return false;
    }
    return true;
  }
  // Compares a page with its seal, if it has one, and mends a line of metadata. Poison is damage.
  Verdict Check(Page page) const;
  // The checksum in the page's seal.
  std::optional<uint32_t> ChecksumOf(uint64_t page) const;
  SealKind KindOf(uint64_t page) const { return KindOfSeal(page, WordOf(page)); }
  // Gives a sealed page these bytes, if they are what the seal is for.
  bool Restore(Page page, const std::byte* bytes) const;

  // ---- For writers ----

  // How many pages from the first of these on are known to be unsealed: all, and maybe the rest of
  // their chunk, or else none.
  [[gnu::always_inline]] uint64_t CountOpen(Interval pages) const {
    const Chunk& chunk = ChunkOf(pages.begin);
    const uint64_t now = epoch() + 1;
    if (chunk.open_in.load(std::memory_order_relaxed) == now) return kChunkPages;
    if (chunk.surveyed_in.load(std::memory_order_acquire) != now) return 0;
    const uint64_t* const words = chunk.words.load(std::memory_order_relaxed);
    for (uint64_t page = pages.begin; page < pages.end; page++) {
      if (ppt_load(words + page % kChunkPages) != kUnsealed) return 0;
    }
    return pages.size();
  }
  bool IsOpen(uint64_t page) const { return CountOpen({page, page + 1}) != 0; }

  // ---- For the one who seals or scrubs ----

  void BeginEpoch() const { shared_.epoch += 2; }
  // Visits about `most` pages that may be sealed, from a virtual page on, and the tables on the
  // way, each before it is read. It takes no lock. The bitmap goes with virtual page 0. Returns
  // where to go on, or kEnd.
  static constexpr uint64_t kEnd = PPT_VIRTUAL_PAGES;
  uint64_t ForEachPage(uint64_t from, uint64_t most,
                       FunctionRef<bool(Page, uint64_t first)> visit) const;
  // Whether a page that was visited so is really there.
  bool IsInPlace(Page page, uint64_t first) const;
  bool IsPending(uint64_t page) const { return WordOf(page) == kSealPending; }
  // Whether a transfer may still store to it, though its mapping has ended. See PinnedPages.
  bool MayBePinned(uint64_t page) const;
  // Marks an unsealed page as pending.
  void Announce(uint64_t page) const;
  struct Candidate {
    uint32_t page;
    SealKind kind;
  };
  // Seals those of the pages that are still pending. Conclude makes that durable.
  void Seal(std::span<const Candidate> pages) const;
  // Notes in the header that all is sealed, if it is.
  void Conclude() const;
  bool AllAreSealed() const { return ppt_load(&header_->state) == SealHeader::kAllSealed; }
  // Check, which also mends the page's word and its parity.
  Verdict Inspect(Page page) const;

 private:
  struct Chunk {
    // Each is one more than an epoch.
    alignas(32) std::atomic<uint64_t> open_in;  // none of its pages was sealed or pending
    std::atomic<uint64_t> surveyed_in;
    std::atomic<uint64_t*> words;
  };

  Seals(const Zone& zone, Shared& shared, Checking checking, SealHeader* header, Mapping zeros);

  // A mark is odd, and has the epoch's low bits. So none counts until those of an earlier era have
  // been erased.
  static constexpr int kEraShift = 8;
  static constexpr uint8_t kNoMark = 2;
  uint8_t mark() const {
    const uint64_t now = epoch();
    return now >> kEraShift == era_.load(std::memory_order_acquire) ? static_cast<uint8_t>(now) | 1
                                                                    : kNoMark;
  }
  void EraseOldMarks() const;
  uint8_t MarkOf(uint64_t page) const { return marks_[page].load(std::memory_order_relaxed); }
  Chunk& ChunkOf(uint64_t page) const { return chunks_[page / kChunkPages]; }
  void Survey(Chunk& chunk) const;
  uint64_t* LocateWord(uint64_t page) const;
  uint64_t WordOf(uint64_t page) const { return ppt_load(LocateWord(page)); }
  const std::byte* BytesOf(uint64_t page) const {
    return reinterpret_cast<const std::byte*>(ppt_page(&zone_.table, page));
  }
  const PoisonGuard& guard() const { return zone_.persistence.guard(); }
  bool CanRead(uint64_t page) const { return guard().CanRead(BytesOf(page), kPageBytes); }
  Verdict Compare(Page page) const;
  bool MendByParity(Page page, uint32_t checksum) const;
  void StoreParity(uint64_t page, const ParityLine& parity) const;
  void CountMended() const;

  const Zone zone_;
  Shared& shared_;
  const Checking checking_;
  SealHeader* const header_;
  const uint64_t pages_;
  const Mapping zeros_;
  Chunk* const chunks_;
  std::atomic<uint8_t>* const marks_;  // of the epoch in which each page was found sound
  mutable std::atomic<uint64_t> era_;
};

// Takes the seals off some pages, with one ordering point for all of them. Until Finish, none of
// them may change. It checks nothing.
class Seals::Unsealing {
 public:
  explicit Unsealing(const Seals& seals) : seals_(seals) {}

  void Add(uint64_t page);
  void Add(Interval pages);
  // The same for a page whose bytes stay in use. Returns false, and leaves it, if it is damaged.
  bool AddIfSound(Page page);
  void Finish();

 private:
  void RemoveSeals();

  const Seals& seals_;
  SmallVector<uint64_t*, 16> words_;
  Chunk* last_chunk_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_SEALS_H_
