#ifndef ULIBFS_DATA_MAPPED_MAPPED_HOLD_H_
#define ULIBFS_DATA_MAPPED_MAPPED_HOLD_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/file/file.h"

namespace mssdfs {

struct Region;

// Beginning and ending this process's use of a file's regions. All `pages` are whole pages. The
// caller holds the file's lock, and no later one.

struct HoldRequest {
  Interval pages;
  bool writable;
};

// Holds regions that cover the pages, making those that are missing. After a failure some are held.
Status HoldRegions(const File& file, const HoldRequest& request);

// Maps held pages at `to`, for reading and writing.
Status ShowRegions(const File& file, Interval pages, std::byte* to);

// For a writable mapping that has ended, in a process that may have pinned its pages.
Status KeepPinnedPages(const File& file, Interval pages);
// The same for a region whose holder has died. It takes the inode's metadata lock, which stands in
// for the file's.
Status KeepPinnedPages(Storage& storage, const Region& region);

// Lets go of the regions in `pages` that are not `needed`, and ends those that nobody holds. Their
// stores must have been saved. The file may need settling afterwards.
Status ReleaseRegions(const File& file, Interval pages, FunctionRef<bool(Interval)> needed);

// Copies the file's bytes to memory that holds zeros, and leaves it untouched under holes. ENOMEM
// if that would pass the bound on copies.
Status CopyStored(const File& file, Interval pages, std::byte* to);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_MAPPED_MAPPED_HOLD_H_
