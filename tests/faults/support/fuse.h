#ifndef TESTS_FAULTS_SUPPORT_FUSE_H_
#define TESTS_FAULTS_SUPPORT_FUSE_H_

#include <csignal>
#include <optional>

#include "ulibfs/device/memory/persistence.h"

namespace mssdfs {

// Counts stores, flushes, fences and block requests, and kills or stops its process at one of them.
class Fuse final : public Recorder {
 public:
  void Light(int steps) { fatal_step_ = steps_ + steps; }
  // The process stops when it next passes this site.
  void StopAt(Site site) { stop_site_ = site; }
  int steps() const { return steps_; }
  void Step() {
    if (++steps_ == fatal_step_) raise(SIGKILL);
  }

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override { Step(); }
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site site) override { Pass(site); }
  void Fenced(Site site) override { Pass(site); }

 private:
  void Pass(Site site) {
    Step();
    if (stop_site_ != site) return;
    stop_site_.reset();
    raise(SIGSTOP);
  }

  int steps_ = 0;
  int fatal_step_ = 0;
  std::optional<Site> stop_site_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_FUSE_H_
