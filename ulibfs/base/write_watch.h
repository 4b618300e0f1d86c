#ifndef ULIBFS_BASE_WRITE_WATCH_H_
#define ULIBFS_BASE_WRITE_WATCH_H_

#include <unistd.h>

#include <vector>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

// The kernel's record of the pages that this process has stored to: userfaultfd's asynchronous
// write protection, read with PAGEMAP_SCAN. It needs Linux 6.7, and no privilege. A store to a
// protected page costs one fault, which the kernel resolves by itself, even within a system call.
//
// All `addresses` are whole pages. It has no lock, and the caller serialises all calls.
class WriteWatch {
 public:
  // Each of these three returns false if the kernel refuses.
  // Lets the addresses be protected, for as long as they stay mapped.
  bool Register(Interval addresses);
  bool Protect(Interval addresses) const;
  // Appends, in order, all but the pages that are still as Protect left them.
  bool FindUnprotected(Interval addresses, std::vector<Interval>& found) const;

  // A child of fork inherits no protection, and a descriptor that acts on its parent's memory.
  void ResetInChild() { *this = WriteWatch(); }

 private:
  bool Open();

  pid_t process_ = getpid();
  UniqueFd faults_;
  bool unsupported_ = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_WRITE_WATCH_H_
