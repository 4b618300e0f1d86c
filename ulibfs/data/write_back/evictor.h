#ifndef ULIBFS_DATA_WRITE_BACK_EVICTOR_H_
#define ULIBFS_DATA_WRITE_BACK_EVICTOR_H_

#include <array>

#include "ulibfs/data/write_back/eviction.h"

namespace mssdfs {

// Chooses the metadata that leaves the memory zone. It goes round the virtual space, since reading
// leaves no trace by which to tell hot pages, and those soon come back by themselves.
//
// Callers hold no metadata lock. On a volume of format 1 it does nothing.
class Evictor {
 public:
  // Zeros are ready for use.
  struct Shared {
    alignas(kLineBytes) RobustMutex lock;  // its holder waits for a file's lock only briefly
    // Where the two sweeps go on.
    uint64_t next_page;
    uint64_t next_sparse_page;
  };

  Evictor(Storage& storage, Files& files, Shared& shared)
      : storage_(storage), files_(files), shared_(shared) {}

  // Evicts one batch of up to so many pages, and returns how many. On a full block zone it can
  // still evict those that have been there before.
  Result<uint64_t> EvictSome(uint64_t pages);
  // Goes on until it has freed this many, or has been round once.
  Result<uint64_t> Evict(uint64_t pages);
  // See Paging::MakeRoom.
  Result<bool> MakeRoomForPaging();
  // Brings a page back to memory, and frees its copies on flash.
  Status DropCopies(VirtualAddress page);
  // Frees the pages of the sparse arrays that hold only zeros.
  Status DropEmptyPages();

 private:
  class Choice;

  Result<uint64_t> WhileLocked(FunctionRef<Result<uint64_t>()> work);
  // Returns whether there were any pages to choose.
  Result<bool> EvictBatch(uint64_t pages, uint64_t& freed);

  Storage& storage_;
  Files& files_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_EVICTOR_H_
