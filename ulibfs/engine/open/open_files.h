#ifndef ULIBFS_ENGINE_OPEN_OPEN_FILES_H_
#define ULIBFS_ENGINE_OPEN_OPEN_FILES_H_

#include <array>
#include <atomic>

#include "ulibfs/data/files.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/engine/open/file_locks.h"
#include "ulibfs/engine/open/file_offset.h"

namespace mssdfs {

// What one open() made: dup and fork share it.
struct OpenFile {
  alignas(kLineBytes) std::atomic<InodeNumber> inode;
  std::atomic<int> flags;
  std::atomic<uint32_t> type;  // S_IFREG and so on
  OpenFileId next;             // with the same hash, or in the free list
  OpenFileId previous;
  bool seen_by_transaction;  // see OpenFiles::IsOpen
  FileOffset offset;
  // Views into the file may reach this far. It changes only within a transaction.
  std::atomic<uint64_t> viewed_end;
  InodeNumber found_in;  // the directory where its name was; only a hint
  // The clients that have a descriptor for it. With none, it is free.
  alignas(kLineBytes) ClientSet holders;
};

// Every process's open files. Each method takes the table's lock. The holders are the truth: the
// lists are made again from them after a process has died with the lock.
class OpenFiles final : public OpenInodes {
 public:
  static constexpr uint32_t kCapacity = 1 << 18;

  struct Shared {
    alignas(kLineBytes) RobustMutex lock;  // see Engine for the order
    std::atomic<uint32_t> limit;           // no id above this has been used
    OpenFileId free;
    // A list's head is never kNone while it has entries, so seeing that needs no lock.
    std::array<std::atomic<OpenFileId>, 4096> by_inode;
    std::array<OpenFile, kCapacity> files;
  };

  OpenFiles(Shared& shared, FileLocks& locks, const Regions& regions)
      : shared_(shared), locks_(locks), regions_(regions) {}

  // The atomic members need no lock.
  OpenFile& operator[](OpenFileId id) const { return shared_.files[Raw(id)]; }

  // A file is opened within the transaction that finds it, so that nobody deletes it in between.
  // CheckRoom comes first, so that a file is not created and then found impossible to open.
  Status CheckRoom(const Transaction& finding);
  OpenFileId Add(const Transaction& finding, ClientId client, InodeNumber inode, uint32_t type,
                 int flags);

  ClientSet HoldersOf(OpenFileId id);
  // Lets `client` hold what `holder` does, and returns whether it did already. EBADF if that one
  // does not.
  Result<bool> Share(ClientId holder, ClientId client, OpenFileId id);
  void ShareAll(ClientId parent, ClientId child);
  // The open file and its locks go with the last holder, and a file's other locks with its last
  // open file. Returns its `seen_by_transaction`.
  bool Drop(ClientId client, OpenFileId id);
  void DropAll(ClientId client);

  bool HasOpenFile(InodeNumber inode);
  // A mapping keeps a file in use too.
  bool InUse(InodeNumber inode) { return HasOpenFile(inode) || regions_.Has(inode, kWholeFile); }
  // InUse, for a transaction that leaves deleting the file to whoever closes it. A close takes no
  // transaction, so this marks the open files, and their closers wait for the commit.
  bool IsOpen(const Transaction& deciding, InodeNumber inode) override;
  uint64_t PinnedEnd(const Transaction& locked, InodeNumber inode) override;
  void EndViews(const Transaction& locked, InodeNumber inode) override;

 private:
  RobustGuard Lock() {
    return {shared_.lock, [this] { Relink(); }};
  }
  std::atomic<OpenFileId>& Bucket(InodeNumber inode) const {
    return shared_.by_inode[Raw(inode) % shared_.by_inode.size()];
  }
  // Returns whether there were any.
  bool ForEachOf(InodeNumber inode, FunctionRef<void(OpenFile&)> visit);
  // These need the lock. Push returns the list's new head.
  OpenFileId Push(OpenFileId id, OpenFileId head);
  void Relink();
  void DropLocked(ClientId client, OpenFileId id);

  Shared& shared_;
  FileLocks& locks_;
  const Regions& regions_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_OPEN_FILES_H_
