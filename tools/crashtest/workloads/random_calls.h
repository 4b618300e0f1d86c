#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RANDOM_CALLS_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RANDOM_CALLS_H_

#include "tools/crashtest/model/model.h"
#include "tools/crashtest/prng.h"

namespace mssdfs::crashtest {

// A call on the fixture's names and slots, most likely one that succeeds. It maps nothing.
Operation AnyCall(Prng& prng, const Model& model);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RANDOM_CALLS_H_
