#include "tools/serve/files/mapping_leases.h"

namespace mssdfs::service {

Result<MappingLeases::Grant> MappingLeases::Take(uint32_t inode, Holder wanted) {
  const std::lock_guard lock(mutex_);
  const auto [first, last] = entries_.equal_range(inode);
  for (auto entry = first; entry != last; ++entry) {
    const Holder& holder = entry->second.holder;
    if (holder.copy == wanted.copy) {
      if (Lease lease = entry->second.lease.lock()) return Grant{std::move(lease), false};
    } else if (!holder.wal_index || !wanted.wal_index) {
      return Error{EBUSY,
                   "another client of the service has a writable shared mapping of this file, and "
                   "the two would not see each other's stores: use the file from one process at a "
                   "time, or from all through one `mssdfs mount`"};
    }
  }
  const auto entry = entries_.emplace(inode, Entry{wanted, {}});
  Lease lease(&entry->second.holder, [this, entry](const Holder* /*ended*/) {
    const std::lock_guard erasing(mutex_);
    entries_.erase(entry);
  });
  entry->second.lease = lease;
  return Grant{std::move(lease), true};
}

}  // namespace mssdfs::service
