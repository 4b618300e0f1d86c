#ifndef TESTS_FAULTS_DAMAGE_SAMPLES_H_
#define TESTS_FAULTS_DAMAGE_SAMPLES_H_

#include <array>
#include <vector>

#include "tests/faults/damage/image.h"

namespace mssdfs {

// Sound volumes that hold every kind of structure, in both modes and with both kinds of split. Most
// were left in the middle of a call. But for their times, they are the same in every run.
std::vector<FrozenImage> MakeSamples();

// The files that the interrupted calls and the logged overwrites of those samples concern.
inline constexpr std::array kBusyPaths{"/growing",    "/mixed",     "/second-name",
                                       "/indexed/14", "/a/b/small", "/a/b/empty/first"};

// An unmounted volume with a tree like this project's docs/: some sixty files of a few pages each,
// in three directories. A few more files have flash, links and extended attributes.
FrozenImage MakeDocumentTree();

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_SAMPLES_H_
