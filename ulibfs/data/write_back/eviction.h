#ifndef ULIBFS_DATA_WRITE_BACK_EVICTION_H_
#define ULIBFS_DATA_WRITE_BACK_EVICTION_H_

#include <span>

#include "ulibfs/data/files.h"

namespace mssdfs {

// A page of metadata that seemed to have memory.
struct ColdPage {
  VirtualAddress address;
  // Both are none outside the partitions.
  Partition partition{};
  InodeNumber owner = InodeNumber::kNone;
};

// Takes the memory of these pages, once flash has their bytes. It passes over those that are
// changed meanwhile, or whose inodes are being written. Returns how many it has freed.
//
// They are sorted, and at most LeavingPages::kMost. The caller has the evictor's lock, and no
// metadata lock.
Result<uint64_t> EvictPages(Storage& storage, Files& files, std::span<const ColdPage> pages);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_EVICTION_H_
