#ifndef ULIBFS_ENGINE_RECLAIMER_H_
#define ULIBFS_ENGINE_RECLAIMER_H_

#include <atomic>
#include <functional>

#include "ulibfs/data/files.h"
#include "ulibfs/data/write_back/write_back.h"

namespace mssdfs {

// Gets space back for a request that needs it. The caller holds no file's lock and no transaction.
class Reclaimer {
 public:
  struct Shared {
    // Some file may be left unsettled that nobody is going to close.
    std::atomic<bool> settling_due;
  };

  // reap() frees what dead processes held, and returns whether there were any.
  Reclaimer(Storage& storage, Files& files, WriteBack& write_back, Shared& shared,
            std::function<Result<bool>()> reap)
      : storage_(storage),
        files_(files),
        write_back_(write_back),
        shared_(shared),
        reap_(std::move(reap)) {}

  // For work that may take space, of which `bytes` are data. It waits for write-back if that is
  // behind, and runs attempt() again for as long as it finds the volume full and room can be made.
  template <typename Attempt>
  auto RetryWhenFull(const Attempt& attempt, uint64_t bytes = 0) -> decltype(attempt()) {
    write_back_.Throttle(bytes);
    for (int failures = 1;; failures++) {
      auto result = attempt();
      if (result.code() != ENOSPC) [[likely]] {
        write_back_.Nudge();
        return result;
      }
      TRY(Reclaim(result.error(), failures));
    }
  }

  // Files::Settle, with what follows from the space that it frees.
  Status Settle(InodeNumber inode) {
    const Status settled = files_.Settle(inode);
    // Snapshots can leave no room to bring its metadata back in.
    if (settled.code() != ENOSPC) TRY(settled);
    if (!settled.ok()) PutOffSettling();
    write_back_.Nudge();
    return {};
  }
  // These two are for a call that must not wait for a stopped process. What they pass over stays
  // due.
  Status SettleOrPutOff(InodeNumber inode);
  Status SettleWhatIsDue();
  void PutOffSettling() { shared_.settling_due = true; }

 private:
  Status Reclaim(Error full, int failures);

  Storage& storage_;
  Files& files_;
  WriteBack& write_back_;
  Shared& shared_;
  const std::function<Result<bool>()> reap_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_RECLAIMER_H_
