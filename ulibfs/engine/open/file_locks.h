#ifndef ULIBFS_ENGINE_OPEN_FILE_LOCKS_H_
#define ULIBFS_ENGINE_OPEN_FILE_LOCKS_H_

#include <array>
#include <atomic>
#include <optional>
#include <unordered_map>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/format/addresses.h"
#include "ulibfs/volume/arguments.h"

namespace mssdfs {

enum class OpenFileId : uint32_t { kNone = 0 };
constexpr uint32_t Raw(OpenFileId id) { return static_cast<uint32_t>(id); }

// A process that has locks, by whatever route it reaches the volume.
struct LockingProcess {
  bool operator==(const LockingProcess& other) const = default;

  ClientId client{};     // its own mount, or that of its server
  uint32_t session = 0;  // its connection, if that mount is a service's
  uint64_t name = 0;     // see RangeOwner::kNamed
};

struct FileLock {
  // flock's locks never meet the other two kinds.
  enum class Kind : uint8_t { kFlock, kProcess, kOpenFile };
  enum class Type : uint8_t { kNone, kShared, kExclusive };

  bool IsOf(const LockingProcess& owner) const {
    return kind == Kind::kProcess && process == owner;
  }

  InodeNumber inode;  // kNone: this entry is unused
  Kind kind;
  Type type = Type::kNone;
  // The owner is `process` for kProcess, and otherwise `open_file`. The other stays zero.
  LockingProcess process = {};
  OpenFileId open_file = {};
  int32_t pid = -1;
  uint32_t pid_namespace = 0;  // in which `pid` means the owner
  Interval bytes = {};
};

// Who asks for a lock, as an operator is shown it.
struct LockTaker {
  bool operator==(const LockTaker& other) const = default;

  ClientId client{};
  int32_t served_pid = 0;  // the process that the client acts for, if it is a server
};

// The one manager of advisory locks, for every process on every route. Each method takes the
// table's lock, which is the last of all. An entry is complete before its inode is stored, so a
// death leaves at worst some of the dead owner's locks.
//
// The entries are hashed by inode, so a call on one file costs in proportion to that file's locks.
// They are the truth: the lists are made again from them after a death in the middle of a change.
class FileLocks {
 public:
  static constexpr uint32_t kCapacity = 1 << 16;

  // Links are the numbers of entries, from 1.
  struct Entry {
    FileLock lock;
    uint32_t next;   // with the same hash, or in the free list
    uint32_t first;  // of the list whose hash is this entry's number
    uint32_t user;   // whoever took it
    bool counted;    // against that user's limit
    LockTaker taker;
  };
  // A request that waits, of any kind. It is only to be shown, and lapses unless it is made again.
  struct Blocked {
    FileLock wanted;
    LockTaker taker;
    int64_t since;  // these are by WaitClockNow
    int64_t lapses;
  };
  struct Wait {
    LockingProcess waiter;
    LockingProcess holder;
    uint32_t user;
  };
  struct Shared {
    alignas(kLineBytes) RobustMutex lock;
    std::atomic<uint32_t> limit;  // no entry above this is in use or in a list
    uint32_t used;
    uint32_t free;
    uint32_t wait_count;
    std::atomic<uint32_t> blocked_count;
    std::atomic<uint32_t> releases;  // a futex
    std::atomic<uint32_t> sleepers;
    std::array<Entry, kCapacity + 1> locks;
    std::array<Wait, 8192> waits;  // a wait that finds no room here is in no deadlock
    std::array<Blocked, 1024> blocked;
  };

  explicit FileLocks(Shared& shared) : shared_(shared) {}

  std::optional<FileLock> Test(const FileLock& wanted);
  // Replaces whatever the owner has on these bytes, splitting and merging as POSIX says, or else
  // returns the lock that is in the way. EDEADLK if waiting for that would close a circle.
  Result<std::optional<FileLock>> Take(const FileLock& wanted, uint32_t user, LockTaker taker,
                                       OnConflict on_conflict);
  void StopWaiting(const LockingProcess& waiter);

  void DropOfProcess(const LockingProcess& process, InodeNumber inode);
  void DropOnFile(InodeNumber inode, FunctionRef<bool(const FileLock&)> chosen);
  // For processes that have ended. This and Transfer look at every entry.
  void DropOfProcesses(FunctionRef<bool(const LockingProcess&)> ended);
  // Gives those of a process's locks that are `chosen` to another.
  void Transfer(const LockingProcess& from, const LockingProcess& to,
                FunctionRef<bool(const FileLock&)> chosen);

  // So that one user cannot fill the table. It comes before any lock is taken.
  void LimitEachUserTo(uint32_t locks) { user_limit_ = locks; }

  // These three take no lock. A lock that a descriptor took is seen by whoever closes that.
  bool any() const { return shared_.limit.load(std::memory_order_relaxed) != 0; }
  // sleep(word) waits on the futex that counts releases.
  uint32_t releases() const { return shared_.releases.load(); }
  Status AwaitRelease(FunctionRef<Status(const std::atomic<uint32_t>&)> sleep);

  // Visits each request that waits, with each lock that is in its way. It takes no lock, so what it
  // passes may be torn.
  static void ForEachBlocked(const Shared& shared,
                             FunctionRef<void(const Blocked&, const Entry& held)> visit);

 private:
  RobustGuard Lock() {
    return {shared_.lock, [this] { Repair(); }};
  }

  // The rest need the lock.
  void Repair();
  uint32_t& FirstOf(InodeNumber inode) const;
  void Link(uint32_t number);
  void Relink();
  std::optional<FileLock> FindConflict(const FileLock& wanted) const;
  Status Set(const FileLock& wanted, uint32_t user, LockTaker taker);
  void Insert(const FileLock& lock, uint32_t user, LockTaker taker);
  template <typename Match>
  bool DropFromList(uint32_t& first, const Match& match);
  void ForgetWaits(FunctionRef<bool(const LockingProcess&)> of);
  Status NoteWait(const FileLock& wanted, const FileLock& held, uint32_t user);
  void NoteBlocked(const FileLock& wanted, LockTaker taker);
  void ForgetBlocked(FunctionRef<bool(const Blocked&)> chosen);
  void Announce();
  bool counts_users() const { return user_limit_ != UINT32_MAX; }

  Shared& shared_;
  uint32_t user_limit_ = UINT32_MAX;
  std::unordered_map<uint32_t, uint32_t> locks_of_user_;  // only under a limit
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_FILE_LOCKS_H_
