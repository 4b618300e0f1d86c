#ifndef ULIBFS_DEVICE_MEMORY_DEVICE_TRANSACTIONS_H_
#define ULIBFS_DEVICE_MEMORY_DEVICE_TRANSACTIONS_H_

#include "ulibfs/device/sites.h"

namespace mssdfs {

// A device may offer to make a group of stores atomic. What a thread stores and flushes between
// Begin and Commit becomes durable all or nothing, and after all that was flushed before. The
// caller holds a journal's lock or one of the page table's, and takes no lock between the two
// calls.
class DeviceTransactions {
 public:
  virtual ~DeviceTransactions() = default;
  // Opens a transaction of at most this many lines, or returns false if the device declines.
  virtual bool Begin(uint64_t lines) = 0;
  // Takes the place of a fence. If this thread has none open, it does nothing and returns false.
  virtual bool Commit(Site site) = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_DEVICE_TRANSACTIONS_H_
