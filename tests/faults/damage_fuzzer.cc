// libFuzzer's way in to the trials of damaged images. See `make fuzz`.
#include <cstdio>
#include <cstdlib>

#include "tests/faults/damage/trial.h"

// Makes the samples, which would otherwise count against the first input's time.
extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  std::fprintf(stderr, "%zu samples\n", mssdfs::CountSamples());
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const mssdfs::Verdict verdict = mssdfs::RunTrial({data, size});
  if (verdict.violation.empty()) return 0;
  std::fprintf(stderr, "violation: %s\n", verdict.violation.c_str());
  std::abort();
}
