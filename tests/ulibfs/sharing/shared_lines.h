// Two cores cannot show how sixty-four would fare. What those would wait for is the cache lines
// that pass between them, and that can be counted.
#ifndef TESTS_ULIBFS_SHARING_SHARED_LINES_H_
#define TESTS_ULIBFS_SHARING_SHARED_LINES_H_

#include <functional>
#include <string>
#include <vector>

#include "tests/ulibfs/sharing/store_watch.h"

namespace mssdfs {

// What each of two threads does, in batches of rounds. Only the calls are watched.
struct TwoThreads {
  using Call = std::function<void(int thread, int round)>;
  using Step = std::function<void(int thread, int rounds)>;

  Step before_batch = [](int, int) {};
  std::vector<Call> calls;  // of one round
  Step after_batch = [](int, int) {};
};

struct Sharing {
  // How often a line was written by one thread after the other had written it last.
  double PerThousandCalls() const;
  // The worst lines, and the code that writes them.
  std::string Describe() const;

  uint64_t calls = 0;
  std::vector<SharedLine> lines;
};

// The threads run batches side by side, until they have surely met. In one more batch they take
// turns call by call, and about `calls` of those are counted. For the main thread.
Sharing CountSharing(const TwoThreads& work, int calls);

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_SHARING_SHARED_LINES_H_
