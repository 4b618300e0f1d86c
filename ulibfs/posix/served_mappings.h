#ifndef ULIBFS_POSIX_SERVED_MAPPINGS_H_
#define ULIBFS_POSIX_SERVED_MAPPINGS_H_

#include <map>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/posix/user_mappings.h"
#include "ulibfs/remote/file_copy.h"

namespace mssdfs::served {

// UserMappings for a served mount. A private mapping is ordinary memory, and is not listed here.
// An entry has PROT_WRITE if it has ever been writable, since it may then hold stores.
class ServedMappings {
 public:
  explicit ServedMappings(remote::Client& client) : client_(client), mutex_(client.fork_mutex()) {}

  bool Overlaps(Interval addresses) const { return table_.Overlaps(addresses); }
  bool any() const { return any_.load(std::memory_order_acquire); }

  Result<void*> Map(UserMappings::Place place, UserMapping entry, int fd);
  Status Overwrite(Interval addresses, FunctionRef<Status()> replace);
  Status Unmap(Interval addresses);
  Status Sync(Interval addresses, int flags);
  Status Protect(Interval addresses, int protection);
  Status Remove(Interval addresses);
  Result<void*> Remap(Interval old, uint64_t new_bytes, int flags, void* new_address);
  Status SyncAll();
  Status UnmapAll();

  // Keeps the copies in step with a command that has succeeded.
  Status Follow(const remote::Request& request, const remote::Reply& reply);
  Status WriteBack(uint32_t inode);
  // For a process that has asked for a lock on the file.
  Status RefreshForLock(uint32_t inode);

 private:
  using Visit = FunctionRef<Status(remote::FileCopy&, Interval)>;

  Result<void*> MapLocked(UserMappings::Place place, UserMapping entry, int fd);
  Status OverwriteLocked(Interval addresses, FunctionRef<Status()> replace);
  Status WriteBackLocked(Interval addresses);
  Status Refresh(uint32_t inode);
  Status ProtectLocked(Interval addresses, int protection);
  // Lets go of the copies and the leases that no mapping needs.
  void DropUnused();
  // Calls visit(copy, part) for each part of the file's bytes that is mapped.
  Status ForMapped(uint32_t inode, Interval bytes, Visit visit);
  Status ForMappedLocked(InodeNumber inode, Interval bytes, Visit visit);

  remote::Client& client_;
  std::mutex& mutex_;  // guards the rest
  MappingTable table_;
  std::map<InodeNumber, std::unique_ptr<remote::FileCopy>> copies_;
  std::atomic<bool> any_{false};
};

}  // namespace mssdfs::served

#endif  // ULIBFS_POSIX_SERVED_MAPPINGS_H_
