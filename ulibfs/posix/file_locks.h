#ifndef ULIBFS_POSIX_FILE_LOCKS_H_
#define ULIBFS_POSIX_FILE_LOCKS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <unordered_map>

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
  uint32_t pid_namespace = 0;  // in which `pid` means the owner
  Interval bytes = {};
};

// Whether a wait for a lock goes on after a signal.
bool HandlersRestart();

// Every process's advisory locks. All but Wait runs under the metadata lock. An entry is complete
// before its inode is stored, so a death leaves at worst some of the dead owner's locks.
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
  };

  struct Shared {
    uint32_t limit;  // no entry above this is in use or in a list
    uint32_t used;
    uint32_t free;
    bool changing;
    std::atomic<uint32_t> releases;
    std::atomic<uint32_t> waiters;
    // One more than the client whose process lock each client is waiting for, or 0.
    std::array<uint32_t, kMaxClients> waits_for;
    bool any_waits;
    std::array<Entry, kCapacity + 1> locks;
  };

  explicit FileLocks(Shared& shared) : shared_(shared) {}

  std::optional<FileLock> FindConflict(const FileLock& wanted);
  // Replaces whatever the owner has on these bytes, splitting and merging as POSIX says.
  Status Set(FileLock wanted, uint32_t user);
  // So that one user cannot fill the table.
  void LimitEachUserTo(uint32_t locks) { user_limit_ = locks; }
  // With `inode` kNone, on every file. That and Transfer, which come once in a process's life, look
  // at every entry.
  void DropOfProcess(ClientId client, InodeNumber inode);
  void DropOfOpenFile(OpenFileId id, InodeNumber inode);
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
  class Change;

  uint32_t& FirstOf(InodeNumber inode) const;
  void Link(uint32_t number);
  void Relink();
  // With `inode` kNone, on every file.
  template <typename Match>
  void DropIf(InodeNumber inode, const Match& match);
  template <typename Match>
  bool DropFromList(uint32_t& first, const Match& match);
  void Insert(const FileLock& lock, uint32_t user);
  bool counts_users() const { return user_limit_ != UINT32_MAX; }
  void Announce();

  Shared& shared_;
  bool (*interrupted_)() = nullptr;
  uint32_t user_limit_ = UINT32_MAX;
  std::unordered_map<uint32_t, uint32_t> locks_of_user_;  // only under a limit
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_FILE_LOCKS_H_
