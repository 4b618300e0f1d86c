#ifndef ULIBFS_BASE_THREADS_BACKGROUND_THREAD_H_
#define ULIBFS_BASE_THREADS_BACKGROUND_THREAD_H_

#include <pthread.h>

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>

namespace mssdfs {

// Runs one function whenever it is woken. The thread exists only from then until it has been idle
// for a second, so a program whose data fits the memory zone never has one. It takes no signals.
class BackgroundThread {
 public:
  explicit BackgroundThread(std::function<void()> work) : work_(std::move(work)) {}
  BackgroundThread(const BackgroundThread&) = delete;
  BackgroundThread& operator=(const BackgroundThread&) = delete;
  ~BackgroundThread() { Stop(); }

  // Starts the function at least once more, or returns false if no thread can be had.
  bool Wake();
  // These two wait for the function, so the caller must hold no lock that it takes.
  void WaitUntilIdle();
  // This is final. A long function returns early once stopping() is true.
  void Stop();
  bool stopping() const { return state_.stopping; }
  bool woken() const { return state_.woken; }
  // For a function that paces itself, and holds nothing that others wait for. It does not count as
  // work meanwhile. Returns false as soon as anybody waits for the function or stops it.
  bool Rest(int64_t nanoseconds);
  // Call this in a child of fork(), which has no such thread.
  void ForgetThread();

  // Whether any of the process's has been woken and has yet to finish. It takes no lock.
  static bool AnyHasWork();

 private:
  struct State {
    std::mutex mutex;  // guards the rest; the two atomics are also read without it
    std::condition_variable changed;
    std::atomic<bool> woken = false;
    std::atomic<bool> stopping = false;
    bool working = false;
    bool serving = false;
    bool counted = false;  // for AnyHasWork
    int waiters = 0;

    pthread_t thread{};
  };

  bool Start();
  void Serve();
  void SetCounted(bool counted);

  const std::function<void()> work_;
  State state_;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_BACKGROUND_THREAD_H_
