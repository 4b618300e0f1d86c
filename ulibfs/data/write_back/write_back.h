#ifndef ULIBFS_DATA_WRITE_BACK_WRITE_BACK_H_
#define ULIBFS_DATA_WRITE_BACK_WRITE_BACK_H_

#include <array>
#include <atomic>

#include "ulibfs/base/threads/background_thread.h"
#include "ulibfs/data/compaction/compactor.h"
#include "ulibfs/data/write_back/batch.h"
#include "ulibfs/data/write_back/evictor.h"

namespace mssdfs {

// Keeps part of the memory zone free, by moving data or metadata, and discards freed flash.
// Whichever process finds the zone low does the work, on a thread of its own. Callers hold no lock.
class WriteBack {
 public:
  struct Shared {
    // Each worker runs one batch: the first for a background thread, and the second for a caller
    // who has outrun it. So one is copied or committed while the other is on the device.
    struct Worker {
      alignas(kLineBytes) RobustMutex lock;  // taken before any other lock
      uint32_t count;
      std::array<Victim, 1024> victims;
    };

    void Initialize();

    alignas(kLineBytes) RobustMutex queue_lock;  // guards the queue, and what the workers list
    uint32_t next;
    uint32_t count;
    uint64_t next_file;                    // see VictimSearch::cursor
    std::atomic<uint64_t> metadata_bytes;  // in the memory zone, as an estimate
    std::atomic<int64_t> metadata_counted_until;
    std::atomic<int64_t> resting_until;  // after a search or a batch that gained nothing
    std::atomic<uint64_t> errors;
    Evictor::Shared evictor;
    Compactor::Shared compactor;
    std::array<Worker, 2> workers;
    std::array<Victim, 1 << 16> queue;
  };

  struct Options {
    bool discard;
    bool read_only;  // nothing can leave the memory zone
  };

  WriteBack(Storage& storage, Files& files, Shared& shared, Options options);
  // Each of the two threads wakes the other.
  ~WriteBack() { Stop(); }

  // Comes before a call that may take this much memory. If the zone is nearly full, the caller
  // writes back until it is not.
  void Throttle(uint64_t bytes) {
    if (bytes != 0 && files_.router().costs().draining()) [[unlikely]] {
      RestForSnapshot(bytes);
    }
    if (memory_.free_bytes() < marks().low() + bytes) [[unlikely]] {
      HelpIfBehind(bytes);
    }
  }
  // Comes after a call that may have taken memory or freed flash.
  void Nudge();

  // For a call that has found no memory so many times. Returns whether any was freed.
  Result<bool> MakeRoom(int failures);
  Evictor& evictor() { return evictor_; }
  // Moves a file's data to flash, or with kNone every file's. Pinned pages stay.
  Status Evict(InodeNumber inode, FunctionRef<void()> before_batch);
  Status Evict(InodeNumber inode) {
    return Evict(inode, [] {});
  }
  // Returns once the batches that are running now, in any process, have ended.
  void AwaitBatches();
  // Returns once this process has no work left, discards included.
  Status Finish();

  Compactor& compactor() { return compactor_; }
  void Stop() {
    compactor_.Stop();
    thread_.Stop();
  }
  void ForgetThread() {
    compactor_.ForgetThread();
    thread_.ForgetThread();
  }
  uint64_t errors() const { return shared_.errors; }

 private:
  Watermarks marks() const { return storage_.watermarks(); }
  bool Resting() const;
  void RestForSnapshot(uint64_t bytes) const;
  void HelpIfBehind(uint64_t bytes);
  void Work();
  Status Discard();
  enum class Urge {
    kAhead,  // nobody has failed yet, so it gives way to those who hold locks
    kNeeded,
    kDataOnly,  // the same, but evicting metadata has not helped
  };
  // Returns whether any memory was freed on the way.
  Result<bool> FreeUpTo(Shared::Worker& worker, uint64_t wanted_free_bytes, Urge urge);
  Result<bool> MetadataCrowdsData();
  // Returns the bytes freed.
  Result<uint64_t> EvictMetadata(Urge urge);
  Result<bool> TakeBatch(Shared::Worker& worker, uint64_t wanted_free_bytes);
  uint64_t BatchPages() const;

  Storage& storage_;
  Files& files_;
  Shared& shared_;
  const MemoryZone& memory_;
  const bool discard_;
  const bool read_only_;
  Evictor evictor_;
  Compactor compactor_;
  BackgroundThread thread_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_WRITE_BACK_H_
