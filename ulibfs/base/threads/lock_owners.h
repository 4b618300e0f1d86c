// Who holds a RobustMutex, and whether that thread is still alive.
//
// A thread id cannot say either, since two PID namespaces use the same ids. When a thread dies, the
// kernel marks each word on its robust list that holds its id, even a lock that it was only waiting
// for. So no lock holds an id. Each thread has a record of its own, which is all that is on its
// list, and a lock names the record.
#ifndef ULIBFS_BASE_THREADS_LOCK_OWNERS_H_
#define ULIBFS_BASE_THREADS_LOCK_OWNERS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "ulibfs/base/function_ref.h"

namespace mssdfs {

// One thread's record, in memory that every user of its locks shares.
class alignas(64) LockOwner {
 public:
  // Returns the calling thread's record for the lock at this address. From here until Leave, the
  // kernel marks it if the thread dies. These nest.
  static LockOwner& Enter(const void* lock);
  [[gnu::no_sanitize_thread]] void Leave() {
    if (--depth_ == 0) Unlink();
  }

  // Names this thread to others. It is even, and not zero.
  [[gnu::no_sanitize_thread]] uint64_t token() const { return token_; }
  // The record's place in its table, which no other thread has until Leave.
  uint32_t index() const { return static_cast<uint32_t>(token()) / 2; }
  // `token` must name a thread of the same table. The caller needs no lock.
  bool IsAlive(uint64_t token) const;
  // A token of no live thread.
  static constexpr uint64_t kNobody = uint64_t{1} << 32;

 private:
  friend class LockOwners;
  friend class WaitNote;

  void Link();
  void Unlink();

  // The low half is the word that the kernel marks: the thread's id, or no id in a free record. The
  // high half has the user, and a count of the record's uses.
  std::atomic<uint64_t> state_;
  // Only the record's thread uses the rest.
  uint64_t token_;
  uint32_t depth_;
  // An entry of the C library's robust list, at the distance from the word that it has told the
  // kernel. Each link points at a `next_`.
  void** previous_;
  void** next_;
  void** head_;
  // Others read these, to show who waits for whom. The first is a distance from here, or 0.
  std::atomic<intptr_t> awaited_;
  std::atomic<int64_t> waiting_since_;
};

// While one of these lasts, others can see that the thread waits for what is at `place`: a
// RobustMutex, or something else in the same shared memory whose holder they can tell.
class WaitNote {
 public:
  explicit WaitNote(const void* place);
  WaitNote(const WaitNote&) = delete;
  WaitNote& operator=(const WaitNote&) = delete;
  ~WaitNote();

 private:
  LockOwner& owner_;
};

// One mount's use of a table of records, for the locks in one range of shared memory. Locks outside
// every such range use a table that a process shares with its later children.
class LockOwners {
 public:
  static constexpr uint32_t kCapacity = 1 << 15;
  static constexpr uint32_t kUsers = 1023;

  // A live thread's WaitNote. A user is kUsers while its thread has borrowed a record.
  struct Wait {
    uint32_t user;
    const void* place;
    int64_t since;  // by WaitClockNow
  };

  struct Shared {
    // Clears what an earlier use left in memory that started as zeros.
    void Initialize();
    // These two store nothing. The first returns nothing if the token's thread is dead.
    std::optional<uint32_t> UserOf(uint64_t token) const;
    void ForEachWait(FunctionRef<void(const Wait&)> visit) const;

    std::atomic<uint32_t> limit;  // no record above this has been used
    std::array<LockOwner, kCapacity> records;
  };

  LockOwners(Shared& shared, std::span<const std::byte> locks);
  LockOwners(const LockOwners&) = delete;
  LockOwners& operator=(const LockOwners&) = delete;
  ~LockOwners();

  // From here on this process's threads keep their records between locks. `user` is below kUsers,
  // and no other process has it. Until then, and again in a child of fork, each lock borrows a
  // record.
  void SetUser(uint32_t user);
  // Frees the records of a user that has ended.
  void Reap(uint32_t user);

  // Makes the table for locks outside every range, which must exist before a fork that shares one.
  static Shared& Inherited();

 private:
  friend class LockOwner;

  static LockOwner& Find(const void* lock);
  static LockOwner* Claim(Shared& shared, uint32_t user, uint32_t below);
  LockOwner* KeepRecord();

  Shared& shared_;
  const std::span<const std::byte> locks_;
  // The process's list of these guards the rest.
  LockOwners* next_ = nullptr;
  uint32_t user_ = 0;
  uint64_t process_ = 0;  // the one that set the user
  uint32_t sweep_at_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_LOCK_OWNERS_H_
