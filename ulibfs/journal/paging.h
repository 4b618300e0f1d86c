#ifndef ULIBFS_JOURNAL_PAGING_H_
#define ULIBFS_JOURNAL_PAGING_H_

#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

class Transaction;

// What a commit needs done about the pages of metadata that are on flash, or on their way there.
class Paging {
 public:
  // Gives memory to a page that is evicted, or is a hole in a sparse array.
  virtual Status PageIn(Transaction& transaction, VirtualAddress page) const = 0;
  // These stage the freeing and the moving of a range's copies. The transaction has its journal.
  virtual Status DropCopies(Transaction& transaction, VirtualRange range) const = 0;
  virtual Status MoveCopies(Transaction& transaction, VirtualRange from,
                            VirtualAddress to) const = 0;
  // After PageIn has found no memory. The caller has no metadata lock. Returns whether any is
  // freed.
  virtual Result<bool> MakeRoom() const = 0;

 protected:
  ~Paging() = default;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_PAGING_H_
