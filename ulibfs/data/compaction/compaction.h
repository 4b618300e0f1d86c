#ifndef ULIBFS_DATA_COMPACTION_COMPACTION_H_
#define ULIBFS_DATA_COMPACTION_COMPACTION_H_

#include "ulibfs/data/files.h"

namespace mssdfs {

// Rewrites the blocks that lie scattered on flash, and makes large runs of free flash for them and
// for later writes. Nothing leads from a page to its file, so it walks over the inodes.
//
// It calls pause() often, with no lock and no flash held, and ends if that fails. ENOSPC means
// that some blocks have found no room.
Status CompactFlash(Storage& storage, Files& files, FunctionRef<Status()> pause);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_COMPACTION_COMPACTION_H_
