#ifndef MSSDFS_TOOLS_YCSB_PAUSABLE_ENV_H_
#define MSSDFS_TOOLS_YCSB_PAUSABLE_ENV_H_

#include <leveldb/env.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>
#include <thread>

namespace mssdfs::ycsb {

// Gives a database a background thread of its own, which can be stopped in mid-compaction. With
// the default Env's single thread, one target's compaction would run during another's turn.
class PausableEnv final : public leveldb::EnvWrapper {
 public:
  explicit PausableEnv(leveldb::Env* files);
  // The database must be closed, and closing it needs the thread resumed.
  ~PausableEnv() override;

  // Returns once the thread is idle, or has stopped before its next append to a table.
  void Pause();
  void Resume();
  // Returns whether all background work has finished, waiting at most `limit` for that.
  bool WaitUntilIdle(std::chrono::milliseconds limit);

  void Schedule(void (*function)(void*), void* argument) override;
  leveldb::Status NewWritableFile(const std::string& path, leveldb::WritableFile** result) override;

 private:
  class PausingFile;
  struct Job {
    void (*function)(void*);
    void* argument;
  };

  void RunJobs();
  void StopWhilePaused();

  std::mutex mutex_;  // Guards the state below; paused_ is also read without it.
  std::condition_variable changed_;
  std::deque<Job> jobs_;  // The first stays until it has finished.
  std::atomic<bool> paused_ = false;
  bool working_ = false;
  bool exiting_ = false;
  std::thread thread_;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_PAUSABLE_ENV_H_
