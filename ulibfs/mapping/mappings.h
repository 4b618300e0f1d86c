#ifndef ULIBFS_MAPPING_MAPPINGS_H_
#define ULIBFS_MAPPING_MAPPINGS_H_

#include <mutex>

#include "ulibfs/mapping/pager.h"

namespace mssdfs {

// A mount's mappings of files, and mmap and its family. Each call is as Linux's, and acts on any
// other memory among its addresses as the kernel does. The caller postpones cancellation.
class Mappings {
 public:
  // Where a new mapping goes: mmap's address, length and flags.
  struct Place {
    void* address;
    uint64_t bytes;
    int flags;
  };

  explicit Mappings(Pager& pager) : pager_(pager) {}

  // These two take no lock. Overlaps is false unless it is given whole pages.
  bool any() const { return table_.Overlaps({0, UINT64_MAX}); }
  bool Overlaps(const void* address, size_t length) const;

  Result<void*> Map(Place place, int protection, int fd, off_t offset);
  Result<void*> Remap(void* address, size_t length, Place to);
  // If the stores cannot be saved, the mapping stays.
  Status Unmap(void* address, size_t length);
  Status Sync(void* address, size_t length, int flags);
  Status Protect(void* address, size_t length, int protection);
  Status Advise(void* address, size_t length, int advice);

  // Before the process ends, or runs another program.
  Status SyncAll();
  Status UnmapAll();

  // Runs work(table) under the lock, for a pager that has work of its own.
  Status WithTable(FunctionRef<Status(const MappingTable&)> work);

  void LockForFork() { mutex_.lock(); }
  // In a child for which the pager holds nothing, so that it cannot reach the pages.
  void Revoke();
  void UnlockAfterFork() { mutex_.unlock(); }

 private:
  Result<void*> AskKernel(void* replaced, size_t length, FunctionRef<void*()> ask);

  // The rest need the lock.
  Result<void*> MapLocked(Place place, FileMapping entry, int fd);
  Result<void*> RemapLocked(Interval old, Place to);
  Status ProtectOne(FileMapping entry, int protection);
  Status SyncEnding(std::span<const FileMapping> entries);
  // The stores have been saved, or live on in another mapping.
  Status Discard(Interval addresses);
  Status UnmapLocked(Interval addresses);
  // Calls mine(part) and theirs(start, bytes) for the stretches of `addresses`, in order.
  Status Split(Interval addresses, FunctionRef<Status(const FileMapping&)> mine,
               FunctionRef<int(void*, size_t)> theirs) const;

  Pager& pager_;
  std::mutex mutex_;  // guards the table and the pager; taken before any of the volume's locks
  MappingTable table_;
};

}  // namespace mssdfs

#endif  // ULIBFS_MAPPING_MAPPINGS_H_
