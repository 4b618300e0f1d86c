#ifndef TESTS_FAULTS_DAMAGE_EXERCISE_H_
#define TESTS_FAULTS_DAMAGE_EXERCISE_H_

#include <string>
#include <vector>

#include "tests/faults/support/mounted.h"

namespace mssdfs {

// Walks a volume that may be damaged: reads, writes, renames and deletes, whatever fails. The work
// is bounded even if the tree has a loop. Returns the words of every EUCLEAN.
std::vector<std::string> Exercise(const Mounted& volume);

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_EXERCISE_H_
