// A check of a clean volume, which should take time in proportion to the number of files.
#include "tools/bench/populated_volume.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/check.h"

namespace mssdfs::bench {
namespace {

Seconds Check(const PopulatedVolume& volume) {
  const auto start = std::chrono::steady_clock::now();
  const Result<FsckReport> report = Fsck(volume.path(), /*repair=*/false);
  const Seconds taken = std::chrono::steady_clock::now() - start;
  if (!report.ok()) throw std::runtime_error(Describe(report.error()));
  if (!report->found.empty()) throw std::runtime_error("fsck found: " + report->found.front());
  return taken;
}

}  // namespace

std::vector<Case> PrepareFsck(const Settings& settings) {
  return AtTwoSizes(settings, "fsck", Check);
}

}  // namespace mssdfs::bench
