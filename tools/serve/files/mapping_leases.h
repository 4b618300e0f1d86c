#ifndef MSSDFS_TOOLS_SERVE_FILES_MAPPING_LEASES_H_
#define MSSDFS_TOOLS_SERVE_FILES_MAPPING_LEASES_H_

#include <map>
#include <memory>
#include <mutex>

#include "ulibfs/base/result.h"

namespace mssdfs::service {

// Who may store to a mapping of each file. A client's mappings show its own copy of the file, and
// programs that store to two copies undo each other's work. So one copy at a time has the lease.
class MappingLeases {
 public:
  struct Holder {
    uint64_t copy;  // the client's name for it, which a child of fork shares
    // SQLite takes a file lock round each use of its WAL index, and locks bring copies into step.
    // So any number of those may share a lease.
    bool wal_index;
  };

  // Lasts for as long as any client has it. It must not outlive the MappingLeases.
  using Lease = std::shared_ptr<const Holder>;

  struct Grant {
    Lease lease;
    bool is_new;  // the copy did not have it until now
  };

  // EBUSY if another copy has it.
  Result<Grant> Take(uint32_t inode, Holder wanted);

 private:
  struct Entry {
    Holder holder;
    std::weak_ptr<const Holder> lease;
  };

  std::mutex mutex_;  // guards the entries; nothing is taken under it
  std::multimap<uint32_t, Entry> entries_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_MAPPING_LEASES_H_
