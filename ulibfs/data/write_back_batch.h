#ifndef ULIBFS_DATA_WRITE_BACK_BATCH_H_
#define ULIBFS_DATA_WRITE_BACK_BATCH_H_

#include <span>

#include "ulibfs/data/files.h"
#include "ulibfs/data/victims.h"

namespace mssdfs {

// Writes blocks of any files back in one transfer, with one device flush, and returns how many
// pages of memory that freed. The victims are sorted, and the caller holds no lock.
//
// No lock is held while the device works. The blocks are copied and sent, and then each page is
// compared with its copy under the file's lock. One that has changed meanwhile stays in memory.
Result<uint64_t> WriteBackBatch(Files& files, std::span<const Victim> victims);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_BATCH_H_
