#ifndef ULIBFS_VOLUME_VOLUME_H_
#define ULIBFS_VOLUME_VOLUME_H_

#include <atomic>
#include <new>

#include "ulibfs/base/threads/fork_side.h"
#include "ulibfs/base/umask.h"
#include "ulibfs/mapping/mappings.h"
#include "ulibfs/volume/call_kinds.h"
#include "ulibfs/volume/requests.h"

struct ulibfs_volume {};

namespace mssdfs {

inline constexpr Error kOnlyPath{EBADF, "the descriptor was opened with O_PATH"};
inline constexpr Error kNullBuffer{EFAULT, "the buffer is a null pointer"};

// A mount's umask, which follows the process's until it is set.
class Umask {
 public:
  uint32_t get() const { return mask_.load(std::memory_order_relaxed); }
  uint32_t Set(uint32_t mask) {
    own_ = true;
    return mask_.exchange(mask & 0777);
  }
  void Refresh() {
    if (!own_) mask_ = ReadUmask();
  }

 private:
  std::atomic<uint32_t> mask_{ReadUmask()};
  std::atomic<bool> own_{false};
};

// One mount, as every front end sees it. The Engine does the work itself, and a remote::Client asks
// a service. Any thread may use it, holding none of the library's locks.
class Volume : public ulibfs_volume {
 public:
  Volume(const Volume&) = delete;
  Volume& operator=(const Volume&) = delete;
  // Without request::Unmount, this is to the volume as if the process had been killed.
  virtual ~Volume() = default;

  template <typename Request>
  [[gnu::always_inline]] ResultOf<Request> Call(const Request& request) {
    return Run<KindOfCall(Request::kOp)>([&] { return Do(request); });
  }
  // Call, for a LockRange or a LockWhole. With OnConflict::kWait it returns once it has the lock,
  // or on a deadlock or a signal.
  template <typename Request>
  Status Lock(const Request& request);
  // Runs work(), which uses mappings() or umask(), as a request of its own.
  template <Counter kKind = Counter::kNone, typename Work>
  auto Run(const Work& work) -> decltype(work());

  // The most that one Write moves.
  virtual uint64_t LargestWrite() const { return kMaxTransfer; }

  Mappings& mappings() { return mappings_; }
  Umask& umask() { return umask_; }

  // For a caller that does its own waiting. The count rises when a file lock is released; read it
  // before asking for the lock.
  virtual Result<uint32_t> CountLockReleases() = 0;
  // Sleeps until the count is not `seen`, or for a moment. Returns whether to ask again.
  virtual Result<bool> AwaitLockRelease(uint32_t seen) = 0;

 protected:
  // The pager need not be constructed yet.
  explicit Volume(Pager& pager) : mappings_(pager) {}

  // Where calls are counted. A service counts its clients' calls, so theirs stays detached.
  Counters& call_counters() { return call_counters_; }

  // Between these two, fork() and exit() call the methods below.
  void WatchProcess();
  void StopWatchingProcess();

  // One nap of AwaitLockRelease, on a futex. EINTR if the caller should stop waiting.
  Status SleepOnLock(const std::atomic<uint32_t>& releases, uint32_t seen) const;
  // See request::Graft.
  void SetGrafted(bool (*interrupted)()) { interrupted_ = interrupted; }

 private:
  friend struct WatchedVolumes;

#define REQUEST(name, result, ...) virtual Result<result> Do(const request::name& request) = 0;
#define LOCAL_REQUEST REQUEST
#include "ulibfs/volume/requests.def"

  // Counts and explains a request's failure.
  Error Failed(Error error);
  // Adds to the words of a request's EIO. The request has let go of its locks.
  virtual Error Explain(Error error) { return error; }

  // The stages of fork(), under the mappings' lock. Every volume passes one before any starts the
  // next. The last returns whether this process may go on using its mappings.
  virtual void MakeRoomForChild() {}
  virtual void PrepareFork() = 0;
  virtual bool FinishFork(ForkSide side) = 0;
  // At a child's first request, since a child often changes its user before anything else.
  virtual Status ResumeInChild() = 0;
  // For a process that exits with the volume mounted, once its stores are saved.
  virtual void Exit() {}

  std::atomic<bool> forked_{false};
  std::atomic<bool (*)()> interrupted_{nullptr};
  Umask umask_;
  Mappings mappings_;
  Counters call_counters_;
};

template <Counter kKind, typename Work>
[[gnu::always_inline]] inline auto Volume::Run(const Work& work) -> decltype(work()) try {
  if (forked_.load(std::memory_order_acquire)) [[unlikely]] {
    TRY(ResumeInChild());
    forked_ = false;
  }
  if constexpr (kKind != Counter::kNone) call_counters_.Add(kKind);
  while (true) {
    auto result = work();
    if (result.ok()) [[likely]] {
      return result;
    }
    if (result.code() != kStartOver.code) return Failed(result.error());
  }
} catch (const std::bad_alloc&) {
  return Error{ENOMEM};
}

template <typename Request>
Status Volume::Lock(const Request& request) {
  if (request.on_conflict == OnConflict::kFail) return Call(request);
  for (bool first = true;; first = false) {
    const uint32_t seen = TRY(CountLockReleases());
    const Status taken = first ? Call(request) : Run([&] { return Do(request); });
    if (taken.code() != EAGAIN) return taken;
    Result<bool> woken = false;
    while (woken.ok() && !*woken) woken = AwaitLockRelease(seen);
    if (woken.ok()) continue;
    if constexpr (requires { request.owner; }) TRY(Call(request::StopWaiting{request.owner}));
    return woken.error();
  }
}

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_VOLUME_H_
