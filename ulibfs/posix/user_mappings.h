#ifndef ULIBFS_POSIX_USER_MAPPINGS_H_
#define ULIBFS_POSIX_USER_MAPPINGS_H_

#include <mutex>
#include <span>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/posix/mapping_table.h"

namespace mssdfs {

class Mount;

// A mount's mappings of files, and the calls that change them. Each takes whole pages, and acts on
// any other memory among them as the kernel does.
class UserMappings {
 public:
  // Where a new mapping goes: mmap's address, length, and flags that concern those.
  struct Place {
    void* address;
    uint64_t bytes;
    int flags;
  };

  explicit UserMappings(Mount& mount) : mount_(mount) {}

  bool Overlaps(Interval addresses) const { return table_.Overlaps(addresses); }

  // `model` says all but the addresses. The file is open, or mapped, for as long as `check` passes.
  Result<void*> Map(Place place, const UserMapping& model, FunctionRef<Status()> check);
  // Runs replace(), which puts something else at these addresses.
  Status Overwrite(Interval addresses, FunctionRef<Status()> replace);
  Status Unmap(Interval addresses);
  Status Sync(Interval addresses, int flags);
  Status Protect(Interval addresses, int protection);
  // MADV_REMOVE, which punches holes.
  Status Remove(Interval addresses);
  // mremap, of addresses that begin in one of these.
  Result<void*> Remap(Interval old, uint64_t new_bytes, int flags, void* new_address);

  // Before the process ends, or runs another program.
  Status SyncAll();
  Status UnmapAll();

  void LockForFork() { mutex_.lock(); }
  // A child that has no identity holds no regions, so it must not reach them.
  void FinishFork(bool revoke);

 private:
  Result<void*> MapLocked(Place place, UserMapping entry, FunctionRef<Status()> check);
  Status UnmapLocked(Interval addresses, bool moved = false);
  static Status Hold(const File& file, UserMapping& entry);
  Status ProtectOne(UserMapping entry, int protection);
  Status SyncEnding(std::span<const UserMapping> entries) const;
  // Of mappings that are no longer in the table.
  Status Release(std::span<const UserMapping> entries) const;
  // Calls mine(part) and theirs(addresses) for the stretches of `addresses`, in order.
  Status Split(Interval addresses, FunctionRef<Status(const UserMapping&)> mine,
               FunctionRef<int(void*, size_t)> theirs) const;

  Mount& mount_;
  std::mutex mutex_;  // taken before any of the volume's locks
  MappingTable table_;
};

inline Status KernelStatus(int result) { return result == 0 ? Status() : Error{errno}; }

inline Interval AddressesOf(const void* start, uint64_t bytes) {
  const auto begin = reinterpret_cast<uintptr_t>(start);
  return {begin, begin + AlignUp(bytes, kPageBytes)};
}

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_USER_MAPPINGS_H_
