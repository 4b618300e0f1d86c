// A check of a clean volume, which should take time in proportion to the number of files.
#include "tools/bench/fixtures/measured_child.h"
#include "tools/bench/fixtures/populated_volume.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/fsck.h"

namespace mssdfs::bench {
namespace {

Rounds::Result Check(const PopulatedVolume& volume) {
  return MeasureInChild([&] {
    FsckListener deaf;
    const Result<FsckVerdict> verdict = Fsck(volume.path(), {}, deaf);
    if (!verdict.ok()) throw Failure(Describe(verdict.error()));
    if (*verdict != FsckVerdict::kClean) throw Failure("fsck found a problem");
  });
}

}  // namespace

std::vector<Case> PrepareFsck(const Settings& settings) {
  return AtTwoSizes(settings, "fsck", Check);
}

}  // namespace mssdfs::bench
