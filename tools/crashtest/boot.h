#ifndef MSSDFS_TOOLS_CRASHTEST_BOOT_H_
#define MSSDFS_TOOLS_CRASHTEST_BOOT_H_

#include <cstdint>
#include <string>

#include "tools/crashtest/media/testbed.h"
#include "tools/crashtest/prng.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs::crashtest {

// The testbed from power-on until this object's end, recorded step by step. Whatever goes wrong is
// a Violation.
class Boot {
 public:
  // `number` counts the power cuts so far, and sets the clock.
  Boot(Testbed& testbed, Trace& trace, Mode mode, uint64_t seed, int number);
  Boot(const Boot&) = delete;
  Boot& operator=(const Boot&) = delete;
  ~Boot();

  Testbed& testbed() { return testbed_; }
  Mode mode() const { return mode_; }
  Prng& prng() { return prng_; }
  ulibfs_volume* volume() { return volume_; }
  int64_t now() const { return now_; }
  void Tick();
  // For the mounts that follow. Each discard is many sectors at risk, so most workloads have none.
  void EnableDiscards() { discards_ = true; }
  // For the next mount. Without this, which makes a mount slower, every mapping is a shadow.
  void EnableDirectMappings() { direct_mappings_ = true; }
  // For the volumes that this boot makes.
  void UseFormat1() { format_1_ = true; }
  void UseBlockZoneOf(uint64_t bytes) { block_zone_bytes_ = bytes; }

  // Records `body` as one step.
  void Record(Step step, FunctionRef<void()> body);
  // For a step whose outcome was not known beforehand.
  Step& last_step() { return trace_.steps.back(); }

  // Runs `body`, which is all that this boot has done, and then undoes it.
  void Rehearse(FunctionRef<void()> body);

  // These are parts of steps.
  void Format(uint32_t split, uint8_t identity = 1);
  Status TryToMount(SharedMemory shared = SharedMemory::kFresh);
  void Mount(SharedMemory shared = SharedMemory::kFresh);
  void Unmount();
  // Forgets the mount, as the death of its process does.
  void Abandon();

  // For the end of a workload: with no power cut, its last promise outlives an unmount.
  void CheckAfterUnmount();
  // fsck finds no problem. The image stays as it is.
  void RequireClean(const char* when);
  // No scrub of the memory zone would raise an alarm, now or once a free page is used.
  void RequireSoundSeals();
  // The inodes in use. Recovery must have left none of them unsettled.
  uint64_t CountSettledInodes();

 private:
  Testbed& testbed_;
  Trace& trace_;
  const Mode mode_;
  Prng prng_;
  int64_t now_;
  bool format_1_ = false;
  uint64_t block_zone_bytes_ = kFlashBytes;
  bool discards_ = false;
  bool direct_mappings_ = false;
  ulibfs_volume* volume_ = nullptr;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_BOOT_H_
