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
  // Files and stamps follow the clock, and a watched call is a thousand times slower. So during the
  // count each call moves the clock of files by this much.
  int64_t nanoseconds_per_call = 1000;
};

struct Sharing {
  // How often a line was written by one thread after the other had written it last.
  double PerThousandCalls() const;
  // The worst lines, and the code that writes them.
  std::string Describe() const;

  uint64_t calls = 0;
  std::vector<SharedLine> lines;
};

// To warm up, the threads run batches side by side, and then taking turns call by call. About
// `calls` of one more such batch are counted. For the main thread.
Sharing CountSharing(const TwoThreads& work, int calls);

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_SHARING_SHARED_LINES_H_
