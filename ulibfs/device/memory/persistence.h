#ifndef ULIBFS_DEVICE_MEMORY_PERSISTENCE_H_
#define ULIBFS_DEVICE_MEMORY_PERSISTENCE_H_

#include <libpmem.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

#include "ulibfs/base/result.h"
#include "ulibfs/device/memory/device_transactions.h"
#include "ulibfs/device/memory/poison_guard.h"
#include "ulibfs/device/sites.h"

namespace mssdfs {

enum class Durability {
  kCacheline,  // DAX: flush and fence
  kPage,       // an ordinary file: msync at each fence
  kEmulated,   // tmpfs: flush and fence, which outlive a process but not the power
};

const char* DurabilityName(Durability durability);

// Is told of each store after it is made, and of each flush and fence, under the storer's locks.
class Recorder {
 public:
  virtual ~Recorder() = default;
  virtual void Stored(const std::byte* start, size_t bytes) = 0;
  virtual void Flushed(const std::byte* start, size_t bytes, Site site) = 0;
  virtual void Fenced(Site site) = 0;
};

// The only way to store to the memory zone. A store is durable once flushed and then fenced.
// It takes no lock: the caller holds the one that guards the bytes.
class Persistence {
 public:
  // `zone` is what msync covers. A recorder replaces the hardware's flushes and fences. It and
  // `transactions` may be null, and both outlive this object.
  Persistence(Durability durability, std::span<std::byte> zone, Recorder* recorder,
              DeviceTransactions* transactions = nullptr)
      : durability_(durability),
        zone_(zone),
        recorder_(recorder),
        direct_(durability != Durability::kPage && recorder == nullptr),
        plain_fence_(direct_ && transactions == nullptr),
        transactions_(transactions) {}

  // For a zone whose persistence domain includes the CPU's caches: a store is then durable once
  // fenced. A recorder is told of no more flushes.
  void SkipFlushes() {
    skips_flushes_ = true;
    direct_ = false;
  }

  Durability durability() const { return durability_; }
  PoisonGuard& guard() { return guard_; }
  const PoisonGuard& guard() const { return guard_; }
  // Whether a fence makes every thread's stores durable, as an msync does.
  bool fences_all_threads() const {
    return durability_ == Durability::kPage && recorder_ == nullptr;
  }

  // Makes one atomic store of an aligned 64-bit word.
  template <typename Word>
  void Store(Word* word, Word value) {
    static_assert(sizeof(Word) == sizeof(uint64_t));
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
    if (recorder_ != nullptr) [[unlikely]] {
      recorder_->Stored(reinterpret_cast<std::byte*>(word), sizeof(Word));
    }
  }

  // The same, if the word has the expected value. Returns whether it had.
  bool StoreIf(uint64_t* word, uint64_t expected, uint64_t value) {
    if (!std::atomic_ref(*word).compare_exchange_strong(expected, value)) return false;
    if (recorder_ != nullptr) recorder_->Stored(reinterpret_cast<std::byte*>(word), sizeof(*word));
    return true;
  }
  // Sets or clears some bits of a word whose other bits another thread may be changing.
  void StoreBits(uint64_t* word, uint64_t mask, bool set) {
    if (set) {
      __atomic_fetch_or(word, mask, __ATOMIC_ACQ_REL);
    } else {
      __atomic_fetch_and(word, ~mask, __ATOMIC_ACQ_REL);
    }
    if (recorder_ != nullptr) recorder_->Stored(reinterpret_cast<std::byte*>(word), sizeof(*word));
  }

  // Copy and Zero flush what they store.
  void Copy(void* to, const void* from, size_t bytes, Site site) {
    if (direct_) [[likely]] {
      // Left to itself libpmem takes a short copy through the cache, and so reads each line first.
      const bool whole_lines = (reinterpret_cast<uintptr_t>(to) | bytes) % 64 == 0;
      pmem_memcpy(to, from, bytes, PMEM_F_MEM_NODRAIN | (whole_lines ? PMEM_F_MEM_NONTEMPORAL : 0));
    } else {
      CopyIndirectly(to, from, bytes, site);
    }
  }
  void Zero(void* to, size_t bytes, Site site);
  // Copy, which returns false if it meets poison. Some of the bytes may have been stored.
  [[nodiscard]] bool TryCopy(void* to, const void* from, size_t bytes, Site site) {
    if (guard_.active()) return CopyUnderGuard(to, from, bytes, site);
    Copy(to, from, bytes, site);
    return true;
  }

  void Flush(const void* start, size_t bytes, Site site) {
    if (direct_) [[likely]] {
      pmem_flush(start, bytes);
    } else if (recorder_ != nullptr && !skips_flushes_) {
      recorder_->Flushed(static_cast<const std::byte*>(start), bytes, site);
    }
  }

  void Fence(Site site) {
    if (plain_fence_) [[likely]] {
      __builtin_ia32_sfence();
    } else {
      FenceSlowly(site);
    }
  }

  // Opens one of the DeviceTransactions, if the device grants it. The next Fence commits it.
  bool BeginTransaction(uint64_t lines) {
    return transactions_ != nullptr && transactions_->Begin(lines);
  }

  // Fails from the first msync that failed: the kernel may have dropped those pages.
  Status Health() const {
    if (failed_.load(std::memory_order_relaxed)) [[unlikely]] {
      return Error{EIO, "the memory zone's file could not be written to its disk"};
    }
    return {};
  }

 private:
  bool StoresToPersistentCache() const { return skips_flushes_ && recorder_ == nullptr; }
  void CopyIndirectly(void* to, const void* from, size_t bytes, Site site);
  void RecordFlushedStore(void* start, size_t bytes, Site site);
  void FenceSlowly(Site site);
  bool CopyUnderGuard(void* to, const void* from, size_t bytes, Site site);

  const Durability durability_;
  const std::span<std::byte> zone_;
  Recorder* const recorder_;
  bool direct_;  // it makes the hardware's own flushes
  bool skips_flushes_ = false;
  const bool plain_fence_;
  std::atomic<bool> failed_{false};
  PoisonGuard guard_;
  DeviceTransactions* const transactions_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_PERSISTENCE_H_
