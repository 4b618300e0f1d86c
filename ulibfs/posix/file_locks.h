#ifndef ULIBFS_POSIX_FILE_LOCKS_H_
#define ULIBFS_POSIX_FILE_LOCKS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "ulibfs/posix/open_files.h"

namespace mssdfs {

struct FileLock {
  // flock's locks never meet the other two kinds.
  enum class Kind : uint8_t { kFlock, kProcess, kOpenFile };
  enum class Type : uint8_t { kNone, kShared, kExclusive };

  InodeNumber inode;  // kNone: this entry is unused
  uint32_t owner;     // a ClientId for kProcess, and otherwise an OpenFileId
  int32_t pid;
  Kind kind;
  Type type = Type::kNone;
  uint32_t user = 0;  // whoever took it
  Interval bytes = {};
};

// Whether a wait for a lock goes on after a signal.
bool HandlersRestart();

// Every process's advisory locks. All but Wait runs under the metadata lock. An entry is complete
// before its inode is stored, so a death leaves at worst some of the dead owner's locks.
class FileLocks {
 public:
  struct Shared {
    uint32_t limit;  // entries from here on are unused
    std::atomic<uint32_t> releases;
    std::atomic<uint32_t> waiters;
    // One more than the client whose process lock each client is waiting for, or 0.
    std::array<uint32_t, kMaxClients> waits_for;
    bool any_waits;
    std::array<FileLock, 1 << 16> locks;
  };

  explicit FileLocks(Shared& shared) : shared_(shared) {}

  std::optional<FileLock> FindConflict(const FileLock& wanted) const;
  // Replaces whatever the owner has on these bytes, splitting and merging as POSIX says.
  Status Set(FileLock wanted, uint32_t user);
  // So that one user cannot fill the table.
  void LimitEachUserTo(uint32_t locks) { user_limit_ = locks; }
  // With `inode` kNone, on every file.
  void DropOfProcess(ClientId client, InodeNumber inode);
  void DropOfOpenFile(OpenFileId id);
  // Those of the same kind and owner as `like`, on its file.
  void DropOfOwner(const FileLock& like);
  // Gives those of a process's locks that are `chosen` to another client.
  void Transfer(ClientId from, ClientId to, FunctionRef<bool(const FileLock&)> chosen);

  // Notes whom a client waits for, or that it has stopped. EDEADLK if that would close a circle.
  Status NoteWaiting(ClientId client, std::optional<ClientId> blocker);

  // Sleeps until a lock is released after `seen`, or for a moment: a death announces nothing.
  uint32_t releases() const { return shared_.releases.load(); }
  Status Wait(uint32_t seen);
  // For a process that holds signals back during a call, and so knows of them.
  void EndWaitsWhen(bool (*interrupted)()) { interrupted_ = interrupted; }

 private:
  template <typename Match>
  void DropIf(const Match& match);
  bool OverLimit(uint32_t user) const;
  void Insert(FileLock lock);
  void Announce();

  Shared& shared_;
  bool (*interrupted_)() = nullptr;
  uint32_t user_limit_ = UINT32_MAX;
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_FILE_LOCKS_H_
