// A small tree that one side of the guest's boundary writes and the other checks.
#ifndef TESTS_EMU_SAMPLE_TREE_H_
#define TESTS_EMU_SAMPLE_TREE_H_

#include <string>

#include "tests/support/test_volume.h"

namespace mssdfs {

// The bytes depend on `root`. On a volume that splits at 64 KiB they take both paths.
void WriteSampleTree(const Mount& volume, const std::string& root);
void ExpectSampleTree(const Mount& volume, const std::string& root);

}  // namespace mssdfs

#endif  // TESTS_EMU_SAMPLE_TREE_H_
