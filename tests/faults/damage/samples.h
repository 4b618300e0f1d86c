#ifndef TESTS_FAULTS_DAMAGE_SAMPLES_H_
#define TESTS_FAULTS_DAMAGE_SAMPLES_H_

#include <vector>

#include "tests/faults/damage/image.h"

namespace mssdfs {

// Sound volumes that hold every kind of structure, in both modes and with both kinds of split. Most
// were left in the middle of a call. But for their times, they are the same in every run.
std::vector<FrozenImage> MakeSamples();

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_SAMPLES_H_
