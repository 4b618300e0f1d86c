// Runs `mssdfs vm` as a user would.
#ifndef TESTS_EMU_VM_RUN_H_
#define TESTS_EMU_VM_RUN_H_

#include <gtest/gtest.h>
#include <sys/types.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "emu/guest/kernels.h"
#include "tests/support/scratch.h"

namespace mssdfs {

// Where the zone starts in a `memory` image.
inline constexpr uint64_t kZoneOffset = 2 << 20;

std::string BuiltProgram(const std::string& name);
std::string ReadWholeFile(const std::string& path);
void WriteWholeFile(const std::string& path, std::string_view bytes);

struct VmOptions {
  std::string input = {};
  std::string directory = ".";
  std::string scratch_parent = {};  // TMPDIR, if not empty
  std::string terminal = {};        // if not empty, all three streams are this terminal
  std::string program = BuiltProgram("mssdfs");
};

struct VmResult {
  int status;  // the exit status, or minus the number of a fatal signal
  std::string output;
  std::string errors;
};

// Both streams, safe to print: ctest calls a test skipped, even a failed one, if its output has
// GoogleTest's mark for that.
std::string Transcript(const VmResult& result);

// Shows the transcript if the status is another.
testing::AssertionResult Exited(const VmResult& result, int status);

class VmRun {
 public:
  explicit VmRun(std::vector<std::string> arguments, const VmOptions& options = {});
  VmRun(const VmRun&) = delete;
  ~VmRun();

  pid_t pid() const { return pid_; }
  // False if the process ends first.
  bool AwaitOutput(std::string_view text) const;
  // Also reports the skips of any tests that ran in the guest.
  VmResult Finish();

 private:
  MemoryFile input_;
  MemoryFile output_;
  MemoryFile errors_;
  pid_t pid_;
};

inline VmResult RunVm(std::vector<std::string> arguments, const VmOptions& options = {}) {
  return VmRun(std::move(arguments), options).Finish();
}

// A VOL with these bytes in its memory zone, and a blank block zone.
class ImageVolume : public ScratchDirectory {
 public:
  explicit ImageVolume(std::string_view zone = std::string(16 << 20, '\0'));

  std::string memory() const { return path() + "/memory"; }
  std::string block() const { return path() + "/block"; }
};

// A suite whose parameter is a value of --kernel.
class KernelTest : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    if (!DebianHasKernel(GetParam())) GTEST_SKIP() << "this Debian has no Linux " << GetParam();
  }
};

#define INSTANTIATE_ON_EACH_KERNEL(suite)                           \
  INSTANTIATE_TEST_SUITE_P(, suite, testing::Values("6.1", "6.12"), \
                           [](const auto& kernel) { return "Linux6_" + kernel.param.substr(2); })

}  // namespace mssdfs

#endif  // TESTS_EMU_VM_RUN_H_
