// The calls that are made to die or fail half-way, and the files that they work on.
#ifndef TESTS_FAULTS_SUPPORT_SCENARIOS_H_
#define TESTS_FAULTS_SUPPORT_SCENARIOS_H_

#include <functional>
#include <span>

#include "tests/faults/support/mounted.h"

namespace mssdfs {

// Fills an empty volume. With a fixed split, "/big" has a block with as many ranges as it may.
void SetScene(const Mounted& volume);

// The descriptors of a process that is about to make a call.
struct Actor {
  explicit Actor(const Mounted& mounted);

  int64_t Write(int fd, size_t count, int64_t offset) const;
  void CloseAll() const;

  const Mounted& volume;
  const int big;
  const int small;
  const int blank;
  const int unlinked;  // holds data, and has lost its name
};

struct Scenario {
  const char* name;
  // Changes the tree at most once, and returns as the C API does.
  std::function<int64_t(const Actor&)> call;
  // In sync mode, such a call promises only that each byte is old or new.
  bool overwrites = false;
};

std::span<const Scenario> Scenarios();

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_SCENARIOS_H_
