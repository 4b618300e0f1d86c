#ifndef ULIBFS_DEVICE_MEMORY_TABLE_LOCKS_H_
#define ULIBFS_DEVICE_MEMORY_TABLE_LOCKS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "ppt/ppt.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// The locks of a page table's logs, which are the innermost of all, and the repair of what their
// dead owners have left. Results are the page table's: 0 or a negative errno, with EBUSY for a
// thread that has run out of Patience.
class TableLocks {
 public:
  // It starts as zeros.
  struct Shared {
    void Initialize();

    struct alignas(kLineBytes) Log {
      RobustMutex lock;
      // Who is changing the table, or 0. It names a dead owner until the repair is complete, which
      // the lock does not.
      std::atomic<uint64_t> writer;
    };
    std::array<Log, PPT_LOGS> logs;
    // The groups whose locks the main log's writer has too.
    alignas(kLineBytes) std::atomic<uint64_t> spanned;
    ppt_shared table;
  };

  // after_repair() runs under the main log's lock, after each repair of that log.
  TableLocks(ppt& table, std::function<void()> after_repair)
      : table_(table), after_repair_(std::move(after_repair)) {}

  // With null there are no locks, and the caller must be the table's only user.
  void Share(Shared* shared);
  // Comes after each opening of the table, and after its division.
  void Attach();

  // Runs change() under at least these logs' locks, and after any repair that they need.
  int Run(ppt_logs logs, FunctionRef<int()> change);
  // Finishes dead owners' operations, or waits for whoever is doing so.
  int RepairAbandoned();
  bool AnyAbandoned() const;
  bool IsBusy(unsigned log) const { return shared_ != nullptr && shared_->logs[log].lock.Busy(); }
  // The next change starts with a recovery. The table must have no other user.
  void RequireRecovery();

 private:
  struct alignas(kLineBytes) ScratchPage {
    std::array<uint8_t, kPageBytes> bytes;
  };

  bool IsAbandoned(unsigned log) const;
  bool Lock(ppt_logs logs);
  void Unlock(ppt_logs logs);
  // Under their locks, returns those of the logs that have a writer, which must be dead.
  ppt_logs Unrepaired(ppt_logs logs) const;
  // Takes the locks, and adds those that a repair needs to `logs`. On failure it has none.
  int LockAndRepair(ppt_logs& logs);
  int Repair(ppt_logs logs);
  void SetWriter(ppt_logs logs, uint64_t token);
  void Reclaim(unsigned log);

  ppt& table_;
  const std::function<void()> after_repair_;
  Shared* shared_ = nullptr;
  // A page for each group, which its lock guards.
  std::unique_ptr<ScratchPage[]> scratch_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_TABLE_LOCKS_H_
