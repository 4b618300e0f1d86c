// Sees every store of two threads, in an ordinary build.
#ifndef TESTS_ULIBFS_SHARING_STORE_WATCH_H_
#define TESTS_ULIBFS_SHARING_STORE_WATCH_H_

#include <pthread.h>

#include <cstdint>
#include <string>
#include <vector>

namespace mssdfs {

// A cache line that one thread wrote after the other had written it last.
struct SharedLine {
  std::string place;  // such as "segment+0x1c0"
  uint64_t transfers;
  uintptr_t instruction;  // of the last such store
};

// It write-protects all the memory that the process has now, but for the two threads' stacks and
// rings. A store to a page that both threads have written faults, is noted, and is let through with
// the trap flag set, after which the page is protected again. A page that only one has written
// stays open until its turn ends. When the other first comes there, the first one's lines are those
// that it faulted on or that have changed. So a line that was changed and put back can be missed,
// once. A store counts for the line in which it starts.
//
// The process must have no third thread, and the kernel must not have to write to its heap.
class StoreWatch {
 public:
  // For the main thread, which is thread 0.
  explicit StoreWatch(pthread_t thread_1);
  StoreWatch(const StoreWatch&) = delete;
  StoreWatch& operator=(const StoreWatch&) = delete;
  ~StoreWatch();

  // The threads take turns, starting with thread 0, and store only to their stacks in between.
  static void AwaitTurn(int thread);
  static void EndTurn();
  // What came before only shows who wrote each line last.
  static void StartCounting();
  // Ends the watch, in thread 0's turn. The worst line comes first.
  std::vector<SharedLine> Finish();

 private:
  struct Region {
    uintptr_t begin;
    uintptr_t end;
    uintptr_t origin;  // from which offsets count
    std::string name;
  };

  void FindRegions(pthread_t thread_1);
  void Protect(int protection) const;
  std::string PlaceOf(uintptr_t address) const;

  std::vector<Region> regions_;
};

// The source line of an instruction, and those into which it was inlined.
std::string DescribeInstruction(uintptr_t instruction);

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_SHARING_STORE_WATCH_H_
