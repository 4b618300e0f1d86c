#ifndef ULIBFS_ENGINE_OPEN_OPEN_FILES_H_
#define ULIBFS_ENGINE_OPEN_OPEN_FILES_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/engine/open/file_locks.h"
#include "ulibfs/engine/open/file_offset.h"

namespace mssdfs {

// Says that the kernel behind a FUSE mount may keep pages of a file. It goes with one of the
// server's open files.
struct CacheClaim {
  enum class Level : uint8_t {
    kNone,
    kRead,
    kRun,    // as a program, which must not be written
    kWrite,  // the pages may be dirty
  };

  ClientId mount() const { return ClientId{client}; }

  Level level;
  uint16_t client;
};

// What one open() made: dup and fork share it.
struct OpenFile {
  // An entry's state is one of these, or one more than the client that has reserved it.
  static constexpr uint32_t kFree = 0;
  static constexpr uint32_t kListed = UINT32_MAX;
  // A flag: it stands in for one that the kernel has, so its close releases no locks of the
  // process.
  static constexpr int kStandIn = 1 << 30;

  // Two entries never share a pair of lines, which a processor may fetch together.
  alignas(2 * kLineBytes) std::atomic<InodeNumber> inode;
  std::atomic<int> flags;
  std::atomic<uint32_t> type;  // S_IFREG and so on
  std::atomic<uint32_t> state;
  OpenFileId next;  // in its bucket
  OpenFileId previous;
  FileOffset offset;
  // Views into the file may reach this far. It changes only under the inode's metadata lock.
  std::atomic<uint64_t> viewed_end;
  InodeNumber found_in;          // the directory where its name was; only a hint
  CacheClaim claim;              // under the bucket's lock
  std::atomic<uint64_t> secret;  // 0 until it is offered

  // The clients that have a descriptor for it.
  alignas(kLineBytes) ClientSet holders;
};

// Every process's open files, in buckets by inode. Each method takes the lock of the bucket that it
// needs. The holders are the truth: a list is made again from them after a death with its lock.
class OpenFiles final : public OpenInodes {
 public:
  static constexpr uint32_t kCapacity = 1 << 18;
  static constexpr size_t kBucketsPerGroup = kSlotsPerSlab;

  struct Bucket {
    alignas(kLineBytes) RobustMutex lock;  // see Engine for the order
    std::atomic<OpenFileId> first;
    std::atomic<bool> may_have_locks;
    std::atomic<bool> may_have_claims;
  };
  // Zeros are ready for use.
  struct Shared {
    std::array<Bucket, kMaxGroups * kBucketsPerGroup> buckets;
    std::atomic<uint32_t> limit;  // no id above this has been used
    std::array<OpenFile, kCapacity> files;
  };
  // What Add lists.
  struct Opening {
    InodeNumber inode;
    uint32_t type;
    int flags;
    InodeNumber found_in;
  };

  OpenFiles(Shared& shared, const JournalSet& journals, FileLocks& locks, const Regions& regions)
      : shared_(shared), journals_(journals), locks_(locks), regions_(regions) {}

  // The atomic members need no lock.
  OpenFile& operator[](OpenFileId id) const { return shared_.files[Raw(id)]; }
  Bucket& BucketOf(InodeNumber inode) const {
    return shared_.buckets[IndexInBanks<kBucketsPerGroup>(inode, journals_.groups())];
  }

  // This comes first, so that a file is not created and then found impossible to open. The entry
  // then goes to one of the next three.
  Result<OpenFileId> Reserve(ClientId client);
  void Unreserve(OpenFileId id) {
    (*this)[id].state.store(OpenFile::kFree, std::memory_order_release);
  }
  // For a caller that has the inode's metadata lock, so that nobody is deleting it.
  void Add(const Transaction& locked, OpenFileId id, const Opening& opening);
  // For a caller without it. Lists the file if is_there() while no transaction has it in doubt.
  bool AddIfThere(OpenFileId id, const Opening& opening, FunctionRef<bool()> is_there);

  // Lets `client` hold what `holder` does, and returns whether it did already. EBADF if that one
  // does not.
  Result<bool> Share(ClientId holder, ClientId client, OpenFileId id);
  // The open file and its locks go with the last holder, and a file's other locks with its last
  // open file.
  void Drop(ClientId client, OpenFileId id);
  Status DropAll(ClientId dead);

  // Comes before an open file takes a lock, so that closing other files need not look for any.
  void ExpectLocks(InodeNumber inode) {
    if (!MayHaveLocks(inode)) BucketOf(inode).may_have_locks = true;
  }
  bool MayHaveLocks(InodeNumber inode) const { return BucketOf(inode).may_have_locks; }

  // The caller holds the open file.
  void SetClaim(OpenFileId id, CacheClaim claim);
  std::vector<CacheClaim> ClaimsOn(InodeNumber inode);

  bool HasOpenFile(InodeNumber inode);
  // The directory in which one of its open files was found, or kNone.
  InodeNumber FoundIn(InodeNumber inode);
  // A mapping keeps a file in use too.
  bool InUse(InodeNumber inode) { return HasOpenFile(inode) || regions_.Has(inode, kWholeFile); }
  Result<bool> IsOpen(Transaction& deciding, InodeNumber inode) override;
  uint64_t PinnedEnd(InodeNumber inode) override;
  void EndViews(const Transaction& locked, InodeNumber inode) override;

 private:
  RobustGuard Lock(Bucket& bucket) {
    return {bucket.lock, [&] { Relink(bucket); }};
  }
  bool TryToReserve(uint32_t id, ClientId client);
  Result<OpenFileId> ReserveAny(ClientId client, uint32_t from);
  // Returns whether there were any.
  bool ForEachOf(InodeNumber inode, FunctionRef<void(OpenFile&)> visit);

  // These need the bucket's lock. Push returns the list's new head.
  OpenFileId Push(OpenFileId id, OpenFileId head);
  void Relink(Bucket& bucket);
  void AddLocked(OpenFileId id, const Opening& opening);
  void DropLocked(ClientId client, OpenFileId id);

  Shared& shared_;
  const JournalSet& journals_;
  FileLocks& locks_;
  const Regions& regions_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_OPEN_FILES_H_
