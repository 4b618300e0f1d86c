#ifndef ULIBFS_DATA_FILE_TAIL_H_
#define ULIBFS_DATA_FILE_TAIL_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/format/inode.h"

namespace mssdfs {

// Where this process's last append under an inode lock ended. The next can then start its copy
// without two walks of the page table, and while the inode, which the last flush put out of the
// cache, is still on its way back. It holds until anything else takes the lock.
struct Tail {
  alignas(kLineBytes) uint64_t next_turn = 0;  // of the lock
  InodeNumber inode = InodeNumber::kNone;
  Inode* media = nullptr;
  uint64_t end = 0;            // of the data, and of the file
  std::byte* place = nullptr;  // of the byte at `end`
  uint64_t room = 0;           // from there
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_TAIL_H_
