#ifndef MSSDFS_TOOLS_BENCH_MODELLED_METER_H_
#define MSSDFS_TOOLS_BENCH_MODELLED_METER_H_

#include <utility>

#include "tools/sim/sim_drives.h"

namespace mssdfs::bench {

// Adds up what the modelled devices do in the timed parts of a case. Without them it does nothing.
class ModelledMeter {
 public:
  struct Reading {
    firmware::Usage usage;
    uint64_t operations = 0;
  };

  explicit ModelledMeter(std::shared_ptr<SimDrives> drives) : drives_(std::move(drives)) {}

  void Start() {
    if (drives_ != nullptr) start_ = drives_->DrainedUsage();
  }
  void Stop(uint64_t operations) {
    if (drives_ == nullptr) return;
    sum_.usage += drives_->DrainedUsage() - start_;
    sum_.operations += operations;
  }
  // Adds the sum so far to `total`, and begins another.
  void MoveTo(Reading& total) {
    total.usage += sum_.usage;
    total.operations += std::exchange(sum_, {}).operations;
  }

 private:
  const std::shared_ptr<SimDrives> drives_;
  firmware::Usage start_;
  Reading sum_;
};

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_MODELLED_METER_H_
