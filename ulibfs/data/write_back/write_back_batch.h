#ifndef ULIBFS_DATA_WRITE_BACK_WRITE_BACK_BATCH_H_
#define ULIBFS_DATA_WRITE_BACK_WRITE_BACK_BATCH_H_

#include <span>

#include "ulibfs/data/files.h"
#include "ulibfs/data/write_back/victims.h"

namespace mssdfs {

struct BatchOutcome {
  uint64_t freed_pages = 0;
  Status status;  // a failure, which need not have stopped the rest
};

// Writes blocks of any files back in one transfer, with one device flush. The victims are sorted,
// and the caller holds no lock.
//
// No lock is held while the device works. The blocks are copied and sent, and then each page is
// compared with its copy under the file's lock. One that has changed meanwhile stays in memory.
BatchOutcome WriteBackBatch(Files& files, std::span<const Victim> victims);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_WRITE_BACK_BATCH_H_
