#ifndef ULIBFS_DATA_COMPACTION_COMPACTOR_H_
#define ULIBFS_DATA_COMPACTION_COMPACTOR_H_

#include <functional>

#include "ulibfs/base/threads/background_thread.h"
#include "ulibfs/data/files.h"

namespace mssdfs {

// Compacts the flash once writes have had to scatter their blocks. One process does that at a time,
// on a thread of its own that mostly rests. Callers hold no lock.
class Compactor {
 public:
  struct Shared {
    void Initialize() { lock.Initialize(); }

    alignas(kLineBytes) RobustMutex lock;  // held for a whole compaction, and only ever tried
  };

  // make_room() comes between steps, which take memory as any change to metadata does.
  Compactor(Storage& storage, Files& files, Shared& shared, std::function<void()> make_room)
      : storage_(storage),
        files_(files),
        shared_(shared),
        make_room_(std::move(make_room)),
        thread_([this] { Work(); }) {}

  // Comes after a call that may have written to flash.
  void Nudge() {
    if (storage_.flash().scattered_pages() != 0) [[unlikely]] {
      WakeIfDue();
    }
  }
  // Finishes this process's compaction at full speed, and then runs one if any block has been
  // scattered since, unless another process is at it.
  Status Finish();

  void Stop() { thread_.Stop(); }
  void ForgetThread() { thread_.ForgetThread(); }

 private:
  enum class Pace { kFull, kBackground };

  bool IsDue() const;
  void WakeIfDue();
  void Work();
  // Returns false if another thread is compacting.
  Result<bool> Compact(Pace pace);

  Storage& storage_;
  Files& files_;
  Shared& shared_;
  const std::function<void()> make_room_;
  BackgroundThread thread_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_COMPACTION_COMPACTOR_H_
