#ifndef ULIBFS_DATA_FILE_RANGE_LOCKS_H_
#define ULIBFS_DATA_FILE_RANGE_LOCKS_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/data/file/inode_locks.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Keeps overwrites in memory apart where their bytes may overlap. A volume has one of these, beside
// its inode locks. It starts as zeros, and only the lines that writers use are ever touched.
//
// A file's regions fall on consecutive stripes, of which there are so many that writers in separate
// regions store to no common line. The holder of a whole file cannot look at them all, so each
// writer first notes its stripes in a line of its own.
//
// Stripes are taken after the inode's lock if at all, in order. Their holders only copy bytes, so a
// dead one leaves nothing to repair.
class RangeLocks {
 private:
  // A run of stripes, which may wrap around the table's end.
  struct alignas(uint64_t) Claim {
    uint32_t file;  // see KeyOf
    uint16_t first;
    uint16_t count;
  };
  // It belongs to the thread that has the LockOwner of the same index.
  struct Writer {
    alignas(kLineBytes) std::atomic<Claim> claim;
    Tally byte_path;
  };

 public:
  class Guard {
   public:
    // `bytes` is not empty.
    Guard(RangeLocks& locks, const InodeLock& file, Interval bytes)
        : locks_(locks),
          owner_(LockOwner::Enter(&locks)),
          writer_(locks.WriterOf(owner_)),
          claim_(locks.ClaimOf(file, bytes)) {
      // Taking a stripe orders this before the caller's look at InodeLock::sharing.
      writer_.claim.store(claim_, std::memory_order_release);
      locks_.ForEachStripe(claim_, [](RobustMutex& stripe) { stripe.LockWithoutRepair(); });
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      locks_.ForEachStripe(claim_, [](RobustMutex& stripe) { stripe.Unlock(); });
      writer_.claim.store({}, std::memory_order_release);
      owner_.Leave();
    }
    Tally& byte_path() const { return writer_.byte_path; }

   private:
    RangeLocks& locks_;
    LockOwner& owner_;
    Writer& writer_;
    const Claim claim_;
  };

  // Clears what an earlier use has left.
  void Initialize();
  // Another core may have had the stripe last, so ask for its line ahead of the lock.
  void Expect(const InodeLock& file, uint64_t offset) const {
    asm("prefetchw %0" : : "m"(stripes_[StripeOf(file, offset)]));
  }
  // Waits for those who hold a range of the file now. The caller has excluded new ones.
  // It gives up as RobustMutex::Lock does.
  Status Drain(const InodeLock& file);
  uint64_t byte_path() const;

 private:
  static constexpr uint64_t kRegionBytes = 256 * kKiB;
  static constexpr int kStripeBits = 14;
  static constexpr uint32_t kStripes = 1 << kStripeBits;

  struct Stripe {
    alignas(kLineBytes) RobustMutex mutex;
  };

  // The lock's distance from here, which is the same in every process.
  uint32_t KeyOf(const InodeLock& file) const {
    return (reinterpret_cast<uintptr_t>(&file) - reinterpret_cast<uintptr_t>(this)) /
           alignof(InodeLock);
  }
  // Fibonacci hashing starts neighbouring files far apart.
  uint16_t StripeOf(const InodeLock& file, uint64_t offset) const {
    return ((KeyOf(file) * 0x9e3779b9U >> (32 - kStripeBits)) + offset / kRegionBytes) % kStripes;
  }
  Claim ClaimOf(const InodeLock& file, Interval bytes) const {
    const uint64_t regions = (bytes.end - 1) / kRegionBytes - bytes.begin / kRegionBytes + 1;
    return {KeyOf(file), StripeOf(file, bytes.begin),
            static_cast<uint16_t>(std::min<uint64_t>(regions, kStripes))};
  }
  Writer& WriterOf(const LockOwner& owner) {
    const uint32_t index = owner.index();
    uint32_t used = writers_used_.load();
    while (used <= index && !writers_used_.compare_exchange_weak(used, index + 1)) continue;
    return writers_[index];
  }
  // In the order of the table.
  template <typename Visit>
  void ForEachStripe(Claim claim, const Visit& visit) {
    const uint32_t end = claim.first + claim.count;
    for (uint32_t i = kStripes; i < end; i++) visit(stripes_[i - kStripes].mutex);
    for (uint32_t i = claim.first; i < std::min(end, kStripes); i++) visit(stripes_[i].mutex);
  }

  std::atomic<uint32_t> writers_used_;
  std::array<Writer, LockOwners::kCapacity> writers_;
  std::array<Stripe, kStripes> stripes_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_RANGE_LOCKS_H_
