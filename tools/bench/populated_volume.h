#ifndef MSSDFS_TOOLS_BENCH_POPULATED_VOLUME_H_
#define MSSDFS_TOOLS_BENCH_POPULATED_VOLUME_H_

#include <chrono>
#include <string>
#include <vector>

#include "tools/bench/suite.h"
#include "tools/bench/volume.h"
#include "tools/scratch_volume.h"

namespace mssdfs::bench {

// A scratch volume with many files, a thousand to a directory. One in 16 holds 1 KiB.
class PopulatedVolume {
 public:
  PopulatedVolume(uint64_t files, std::string mount_options);

  const std::string& path() const { return scratch_.path(); }
  MountedVolume Mount() const { return MountVolume(path(), mount_options_); }
  // From when it had just been filled.
  const ulibfs_volume_info& info() const { return info_; }

 private:
  const ScratchVolume scratch_;
  const std::string mount_options_;
  ulibfs_volume_info info_;
};

using Seconds = std::chrono::duration<double>;

// For each mssdfs target, a case with 100,000 files, and beside it one with ten times as many.
// `time` does the work once, and returns how long the part that counts took.
std::vector<Case> AtTwoSizes(const Settings& settings, const std::string& stem,
                             Seconds (*time)(const PopulatedVolume&));

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_POPULATED_VOLUME_H_
