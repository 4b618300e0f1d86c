// The guest is killed at work, and booted again on the same images.
#include <gmock/gmock.h>

#include <csignal>
#include <sstream>

#include "tests/emu/vm_run.h"
#include "tests/faults/support/mounted.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

using Steps = std::map<std::string, uint64_t>;

// The last step of each loop, from the whole lines that begin with `verb`.
Steps LastSteps(const std::string& output, const std::string& verb) {
  Steps steps;
  std::istringstream lines(output.substr(0, output.rfind('\n') + 1));
  for (std::string word, loop; lines >> word;) {
    if (word == verb && lines >> loop) lines >> steps[loop];
  }
  return steps;
}

void ExpectNoneLost(const Steps& acknowledged, const VmResult& next_boot) {
  const Steps found = LastSteps(next_boot.output, "found");
  ASSERT_EQ(found.size(), 3u) << next_boot.errors;
  for (const auto& [loop, step] : acknowledged) {
    EXPECT_GE(found.at(loop), step) << loop;
    std::cout << loop << ": " << step << " acknowledged, " << found.at(loop) << " found\n";
  }
}

TEST(KilledGuest, KeepsEveryAcknowledgedWriteAndTearsNoSwap) {
  Random random;
  const ScratchDirectory volume;
  const MemoryFile memory;
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = options.block_zone_bytes = 128 * kMiB;
  options.memory_path = memory.path().c_str();
  options.mode = ULIBFS_MODE_STRICT;
  options.split = 64 * kKiB;
  Must(ulibfs_mkfs(volume.path().c_str(), &options));

  Steps acknowledged;
  for (int boot = 0; boot < std::max(Scaled(2), 2); boot++) {
    SCOPED_TRACE(boot);
    VmRun run({volume.path(), "--kernel", kGuestKernels[boot % std::size(kGuestKernels)], "--",
               "guest_loops", boot == 0 ? "start" : "resume"});
    ASSERT_TRUE(run.AwaitOutput("busy\n")) << run.Finish().errors;
    usleep(random.Below(300'000));
    // `vm` answers by sending SIGKILL to its QEMU, and waits until that has let go of the images.
    kill(run.pid(), SIGTERM);
    const VmResult killed = run.Finish();
    ASSERT_EQ(killed.status, -SIGTERM) << killed.errors;
    ExpectNoneLost(acknowledged, killed);
    acknowledged = LastSteps(killed.output, "made");
    ASSERT_EQ(acknowledged.size(), 3u);
  }
  const VmResult last = RunVm({volume.path(), "--clean-log", "--", "guest_loops", "finish"});
  ASSERT_TRUE(Exited(last, 0));
  ExpectNoneLost(acknowledged, last);
  EXPECT_EQ(ulibfs_fsck(volume.path().c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
}

}  // namespace
}  // namespace mssdfs
