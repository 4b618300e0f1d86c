#ifndef ULIBFS_DATA_FILE_INODE_LOCKS_H_
#define ULIBFS_DATA_FILE_INODE_LOCKS_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/format/addresses.h"
#include "ulibfs/journal/overwrite_log.h"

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
  std::atomic<bool> being_repaired;
  bool recount_owed;  // a crash has left one of its files, and there was no room to settle that
  // See Regions.
  std::atomic<uint32_t> first_region;
  std::atomic<bool> has_writable_shadows;
};

static_assert(sizeof(InodeLock) == 2 * kLineBytes);

inline constexpr size_t kInodeLocks = kMaxGroups * kFileLocksPerGroup;

// Every process's inode locks, in a bank for each allocation group.
class InodeLocks {
 public:
  // Zeros are ready for use.
  struct Shared {
    // A bit for each bank that has been used. The others need never be touched.
    std::atomic<uint64_t> used_banks;
    std::array<InodeLock, kInodeLocks> locks;
  };

  InodeLocks(Shared& shared, uint32_t groups) : shared_(shared), groups_(groups) {}

  size_t IndexOf(InodeNumber inode) const {
    return IndexInBanks<kFileLocksPerGroup>(inode, groups_);
  }
  std::span<InodeLock> all() const {
    return std::span(shared_.locks).first(groups_ * kFileLocksPerGroup);
  }
  InodeLock& Of(InodeNumber inode) const { return shared_.locks[IndexOf(inode)]; }

  // The lock's holder calls this before it does anything else.
  void NoteAcquired(InodeLock& lock) const {
    if (lock.acquisitions == 0) [[unlikely]] {
      const uint64_t bank = uint64_t{1} << (&lock - shared_.locks.data()) / kFileLocksPerGroup;
      if ((shared_.used_banks & bank) == 0) shared_.used_banks |= bank;
    }
    lock.acquisitions++;
  }
  template <typename Visit>
  void ForEachUsed(const Visit& visit) const {
    ForEachUsed(shared_, visit);
  }
  // `Locks` is Shared, which may be const.
  template <typename Locks, typename Visit>
  static void ForEachUsed(Locks& shared, const Visit& visit) {
    for (uint64_t banks = shared.used_banks; banks != 0; banks &= banks - 1) {
      const size_t first = std::countr_zero(banks) * kFileLocksPerGroup;
      for (size_t i = first; i < first + kFileLocksPerGroup; i++) visit(shared.locks[i]);
    }
  }

 private:
  Shared& shared_;
  const uint32_t groups_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_INODE_LOCKS_H_
