#ifndef ULIBFS_DATA_FILE_INODE_LOCKS_H_
#define ULIBFS_DATA_FILE_INODE_LOCKS_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A count that only a lock's holder raises, and anyone may read.
class Tally {
 public:
  void Add(uint64_t amount) { count_.store(count() + amount, std::memory_order_relaxed); }
  void Clear() { count_ = 0; }
  uint64_t count() const { return count_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> count_;
};

// Guards the data, size, partition and block map of the inodes whose numbers fall on it.
// Two are taken in the order of their addresses, and before any other lock.
struct InodeLock {
  enum class Sharing : uint32_t {
    kNone,      // every writer takes the mutex
    kRanges,    // writers have met here, so an overwrite in memory takes only RangeLocks
    kExcluded,  // the same, but the mutex's holder keeps those writers out for now
  };

  alignas(kLineBytes) RobustMutex mutex;
  // What the holder is working on, for whoever finds it dead.
  std::array<InodeNumber, 2> inodes;
  uint64_t acquisitions;  // how often it has been taken
  Tally byte_path;

  // Readers touch only this line, which changes when bytes move or vanish.
  alignas(kLineBytes) Sequence sequence;
  Tally block_path;
  Tally written_back;
  std::atomic<Sharing> sharing;
  std::atomic<bool> has_ranges;  // its RangeLocks have been initialised
  // See Regions.
  std::atomic<uint32_t> first_region;
  std::atomic<bool> has_writable_shadows;
};

static_assert(sizeof(InodeLock) == 2 * kLineBytes);

inline constexpr size_t kInodeLocks = 256;
using InodeLocks = std::array<InodeLock, kInodeLocks>;

// Keeps overwrites in memory apart where their bytes may overlap. A file's regions fall on the
// stripes in turn. They are taken after the inode's lock if at all, in order. Their holders only
// copy bytes, so a dead one leaves nothing to repair.
class RangeLocks {
 public:
  struct Stripe {
    alignas(kLineBytes) RobustMutex mutex;
    Tally byte_path;
  };

  class Guard {
   public:
    // `bytes` is not empty.
    Guard(RangeLocks& locks, Interval bytes) : locks_(locks), mask_(StripesOf(bytes)) {
      for (unsigned rest = mask_; rest != 0; rest &= rest - 1)
        First(rest).mutex.LockWithoutRepair();
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      for (unsigned rest = mask_; rest != 0; rest &= rest - 1) First(rest).mutex.Unlock();
    }
    Tally& byte_path() const { return First(mask_).byte_path; }

   private:
    Stripe& First(unsigned mask) const { return locks_.stripes_[std::countr_zero(mask)]; }

    RangeLocks& locks_;
    const uint16_t mask_;
  };

  void Initialize() {
    for (Stripe& stripe : stripes_) {
      stripe.mutex.Initialize();
      stripe.byte_path.Clear();
    }
  }
  // Another core probably had the stripe last, so ask for its line ahead of the lock.
  void Expect(uint64_t offset) const { asm("prefetchw %0" : : "m"(stripes_[StripeOf(offset)])); }
  // Waits for those who hold a stripe now.
  void Drain() {
    for (Stripe& stripe : stripes_) {
      if (stripe.mutex.Busy()) const RobustGuard passing(stripe.mutex);
    }
  }
  uint64_t byte_path() const {
    uint64_t sum = 0;
    for (const Stripe& stripe : stripes_) sum += stripe.byte_path.count();
    return sum;
  }

 private:
  static constexpr uint64_t kRegionBytes = 256 * kKiB;
  static constexpr uint64_t kStripes = 16;

  static int StripeOf(uint64_t offset) {
    return static_cast<int>(offset / kRegionBytes % kStripes);
  }
  static uint16_t StripesOf(Interval bytes) {
    const uint64_t count = (bytes.end - 1) / kRegionBytes - bytes.begin / kRegionBytes + 1;
    if (count >= kStripes) return UINT16_MAX;
    return std::rotl(static_cast<uint16_t>((1U << count) - 1), StripeOf(bytes.begin));
  }

  std::array<Stripe, kStripes> stripes_;
};

// One for each inode lock.
using AllRangeLocks = std::array<RangeLocks, kInodeLocks>;

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_INODE_LOCKS_H_
