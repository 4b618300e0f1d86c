// libFuzzer's way in to the service's decoder. See `make fuzz-serve`.
#include <cstdio>
#include <cstdlib>

#include "tests/tools/serve/decoder_trial.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const mssdfs::TrialResult result = mssdfs::RunDecoderTrial({data, size});
  if (result.violation.empty()) return 0;
  std::fprintf(stderr, "violation: %s\n", result.violation.c_str());
  std::abort();
}
