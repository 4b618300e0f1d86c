#ifndef ULIBFS_POSIX_MAPPED_FILES_H_
#define ULIBFS_POSIX_MAPPED_FILES_H_

#include "ulibfs/posix/mount.h"

namespace mssdfs {

// What a mount does for files that any process has mapped. The callers hold no file's lock.

// Puts what has been stored to shadows in the file, for a caller that looks where the data lies.
Status SaveStores(Mount& mount, InodeNumber inode, Interval bytes);
// Makes every store to these bytes durable.
Status SyncStores(Mount& mount, InodeNumber inode, Interval bytes);
Status SyncAllStores(Mount& mount);
// SyncStores for a mapping that is about to end, unless nobody could read them again.
Status SyncLastStores(Mount& mount, InodeNumber inode, Interval bytes);

// KeepPinnedPages, if this process may have pinned them. It comes before ReleaseMapped.
// `disk_reads` is what DiskReadsStarted said when the mapping became writable.
Status KeepIfPinned(Mount& mount, InodeNumber inode, Interval pages, uint64_t disk_reads);
// ReleaseRegions, and whatever follows from it: the file may be deleted.
Status ReleaseMapped(Mount& mount, InodeNumber inode, Interval pages,
                     FunctionRef<bool(Interval)> needed);
// Saves the stores that dead processes have left, and ends the regions that they alone held.
Status EndAbandonedRegions(Mount& mount);

// Puts a private copy of the file's pages at `to`, in place of what is there.
Status MapCopy(const File& file, Interval pages, std::byte* to, int protection);

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_MAPPED_FILES_H_
