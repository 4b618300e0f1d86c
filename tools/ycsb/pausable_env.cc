#include "tools/ycsb/pausable_env.h"

#include <memory>

namespace mssdfs::ycsb {

// Only the background thread writes tables, and it appends to one every few microseconds.
class PausableEnv::PausingFile final : public leveldb::WritableFile {
 public:
  PausingFile(PausableEnv* env, leveldb::WritableFile* file) : env_(env), file_(file) {}

  leveldb::Status Append(const leveldb::Slice& data) override {
    if (env_->paused_.load(std::memory_order_relaxed)) env_->StopWhilePaused();
    return file_->Append(data);
  }
  leveldb::Status Flush() override { return file_->Flush(); }
  leveldb::Status Sync() override { return file_->Sync(); }
  leveldb::Status Close() override { return file_->Close(); }

 private:
  PausableEnv* const env_;
  const std::unique_ptr<leveldb::WritableFile> file_;
};

PausableEnv::PausableEnv(leveldb::Env* files) : EnvWrapper(files), thread_([this] { RunJobs(); }) {}

PausableEnv::~PausableEnv() {
  {
    const std::lock_guard lock(mutex_);
    exiting_ = true;
  }
  changed_.notify_all();
  thread_.join();
}

void PausableEnv::Pause() {
  std::unique_lock lock(mutex_);
  paused_ = true;
  changed_.wait(lock, [this] { return !working_; });
}

void PausableEnv::Resume() {
  const std::lock_guard lock(mutex_);
  paused_ = false;
  changed_.notify_all();
}

bool PausableEnv::WaitUntilIdle(std::chrono::milliseconds limit) {
  std::unique_lock lock(mutex_);
  // A compaction schedules the next before it returns, so there is no false gap between them.
  return changed_.wait_for(lock, limit, [this] { return jobs_.empty(); });
}

void PausableEnv::Schedule(void (*function)(void*), void* argument) {
  const std::lock_guard lock(mutex_);
  jobs_.push_back({function, argument});
  changed_.notify_all();
}

leveldb::Status PausableEnv::NewWritableFile(const std::string& path,
                                             leveldb::WritableFile** result) {
  leveldb::Status status = target()->NewWritableFile(path, result);
  if (status.ok() && path.ends_with(".ldb")) *result = new PausingFile(this, *result);
  return status;
}

void PausableEnv::RunJobs() {
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [this] { return exiting_ || (!paused_ && !jobs_.empty()); });
    if (exiting_) return;
    const Job job = jobs_.front();
    working_ = true;
    lock.unlock();
    job.function(job.argument);
    lock.lock();
    jobs_.pop_front();
    working_ = false;
    changed_.notify_all();
  }
}

void PausableEnv::StopWhilePaused() {
  std::unique_lock lock(mutex_);
  working_ = false;
  changed_.notify_all();
  changed_.wait(lock, [this] { return !paused_; });
  working_ = true;
}

}  // namespace mssdfs::ycsb
