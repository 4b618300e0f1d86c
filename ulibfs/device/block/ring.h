#ifndef ULIBFS_DEVICE_BLOCK_RING_H_
#define ULIBFS_DEVICE_BLOCK_RING_H_

#include <cstddef>

struct io_uring;

namespace mssdfs {

// Each thread has its own io_uring, with no lock. It opens on first use and does not survive fork.
class Ring {
 public:
  static constexpr size_t kDepth = 64;
  // With the value "off" no ring is tried, for sandboxes that kill a process which tries.
  static constexpr char kSwitch[] = "ULIBFS_IO_URING";

  // Returns null where io_uring is forbidden.
  static io_uring* OfThisThread();
  // Returns 0 if this thread has a ring, ECANCELED if kSwitch is off, and else the kernel's errno.
  static int Refusal();
  // Drops what was queued and not taken. The next use opens another ring.
  static void Discard();
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_RING_H_
