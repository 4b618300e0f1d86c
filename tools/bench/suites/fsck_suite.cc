// A check of a clean volume, which should take time in proportion to the number of files.
#include "tools/bench/fixtures/populated_volume.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/fsck.h"

namespace mssdfs::bench {
namespace {

Seconds Check(const PopulatedVolume& volume) {
  FsckListener deaf;
  const auto start = std::chrono::steady_clock::now();
  const Result<FsckVerdict> verdict = Fsck(volume.path(), {}, deaf);
  const Seconds taken = std::chrono::steady_clock::now() - start;
  if (!verdict.ok()) throw std::runtime_error(Describe(verdict.error()));
  if (*verdict != FsckVerdict::kClean) throw std::runtime_error("fsck found a problem");
  return taken;
}

}  // namespace

std::vector<Case> PrepareFsck(const Settings& settings) {
  return AtTwoSizes(settings, "fsck", Check);
}

}  // namespace mssdfs::bench
