// What `mssdfs stats` counts. Each thread has a record of its own in the shared segment, so
// counting takes no lock and passes no cache line between cores. A reader adds the records up.
#ifndef ULIBFS_BASE_COUNTERS_H_
#define ULIBFS_BASE_COUNTERS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace mssdfs {

// The label's stamp keeps the counts in this order, so a new one goes at the end.
enum class Counter : uint8_t {
  // Calls.
  kRead,
  kWrite,
  kSync,
  kOpen,
  kCreate,
  kClose,
  kStat,
  kList,
  kSeek,
  kTruncate,
  kAllocate,
  kClone,
  kSetAttributes,
  kXattr,
  kMkdir,
  kLink,
  kUnlink,
  kRename,
  kLock,
  kMap,
  // Bytes.
  kReadByBytePath,
  kReadByBlockPath,
  kWrittenByBytePath,
  kWrittenByBlockPath,
  // Pages that were looked for in the host cache.
  kDataHits,
  kDataMisses,
  kMetadataHits,
  kMetadataMisses,
  // Write-back.
  kWrittenBack,
  kBatches,
  kStalls,
  // Pages of metadata.
  kPagedIn,
  kEvicted,
  // Errors.
  kIoErrors,
  kDamageErrors,
  kSpaceErrors,
  kDenials,
  kWriteBackErrors,
  kUncleanUnmounts,

  kNone,  // the number of the others
};

// A value for each counter.
struct Counts {
  uint64_t& operator[](Counter counter) { return values[static_cast<size_t>(counter)]; }
  uint64_t operator[](Counter counter) const { return values[static_cast<size_t>(counter)]; }

  std::array<uint64_t, static_cast<size_t>(Counter::kNone)> values;
};

// One mount's way to its threads' records. Until Attach, what it counts is thrown away.
class Counters {
 public:
  // Only one thread at a time adds to it. It keeps its counts when it changes hands, so their sum
  // never falls. It lies within one page.
  class alignas(512) Record {
   public:
    void Add(Counter counter, uint64_t amount = 1) {
      // One instruction, where a relaxed load and store would be three.
      asm("addq %1, %0" : "+m"(counts_[counter]) : "er"(amount));
    }

   private:
    friend class Counters;

    Counts counts_;
  };

  struct Shared {
    static constexpr uint32_t kRecords = 1 << 15;

    // Clears what an earlier use left in memory that started as zeros.
    void Initialize();
    // These two need no lock. The second frees the records of a user that has ended.
    Counts Sum() const;
    void Release(uint32_t user);

    std::atomic<uint32_t> limit;                         // no record from here on has been used
    std::array<std::atomic<uint64_t>, kRecords> owners;  // a user and its thread, or 0
    std::array<Record, kRecords> records;
  };

  // No other process has `user`, which is below 4095. No other thread may be counting during these.
  void Attach(Shared& shared, uint32_t user);
  void Detach();

  // It makes no system call, and takes no lock.
  [[gnu::always_inline]] void Add(Counter counter, uint64_t amount = 1) const {
    const uintptr_t thread = ThisThread();
    const size_t slot = SlotOf(thread);
    if (threads_[slot].load(std::memory_order_relaxed) != thread) [[unlikely]] {
      return AddSlowly(counter, amount);
    }
    records_[slot].load(std::memory_order_relaxed)->Add(counter, amount);
  }
  // For a call that has failed with this errno. An ordinary answer, such as ENOENT, is no error.
  void AddFailure(int code) const;

 private:
  static constexpr int kSlotBits = 8;

  // A thread_local would cost a call, in a shared library. No two live threads have the same
  // pointer, and a new thread often gets an ended one's, and with it that one's record.
  static uintptr_t ThisThread() { return reinterpret_cast<uintptr_t>(__builtin_thread_pointer()); }
  static size_t SlotOf(uintptr_t thread) {
    return static_cast<uint32_t>(thread) * 0x9e3779b1U >> (32 - kSlotBits);
  }
  [[gnu::cold]] void AddSlowly(Counter counter, uint64_t amount) const;
  Record* Claim() const;

  // A slot is the first thread's that falls on it, and only that thread uses its record. A later
  // one with the same pointer has not always synchronised with it.
  mutable std::array<std::atomic<uintptr_t>, 1 << kSlotBits> threads_{};
  mutable std::array<std::atomic<Record*>, 1 << kSlotBits> records_{};
  Shared* shared_ = nullptr;
  uint32_t user_ = 0;
  uint64_t serial_ = 0;  // unlike that of any other attachment in this process
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_COUNTERS_H_
