#ifndef MSSDFS_TOOLS_COMMON_THREAD_TEAM_H_
#define MSSDFS_TOOLS_COMMON_THREAD_TEAM_H_

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace mssdfs {

// Threads that last between pieces of work, so that starting them is never timed.
class ThreadTeam {
 public:
  // The calling thread is one of the `size`.
  explicit ThreadTeam(int size);
  ~ThreadTeam();

  // Calls `work` on every member with its number, and returns when all have finished.
  void Run(const std::function<void(int)>& work);

 private:
  void Serve(int member);
  void Dismiss();

  std::mutex mutex_;  // Guards everything but threads_.
  std::condition_variable started_;
  std::condition_variable finished_;
  const std::function<void(int)>* work_ = nullptr;  // Null tells the threads to exit.
  uint64_t round_ = 0;
  size_t unfinished_ = 0;
  std::vector<std::thread> threads_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_THREAD_TEAM_H_
