// Work that goes on in the guest until the guest is killed.
#ifndef TESTS_FAULTS_GUEST_LOOP_H_
#define TESTS_FAULTS_GUEST_LOOP_H_

#include <cstdint>
#include <memory>

#include "tests/faults/support/mounted.h"

namespace mssdfs {

// Steps are numbered from 1. Each is all or nothing, and durable when it returns.
class Loop {
 public:
  virtual ~Loop() = default;

  // Checks what is on the volume, and returns the last step that was made. Throws if it is torn.
  virtual uint64_t Inspect() = 0;
  virtual void Step(uint64_t step) = 0;
  // Removes whatever fsck should not see.
  virtual void Finish() {}
};

inline void Require(bool holds, const char* otherwise) {
  if (!holds) throw std::runtime_error(otherwise);
}

// The driver's pswap with its flag, on virtual space that no file has. `fresh` sets it up.
std::unique_ptr<Loop> MakePswapLoop(const std::string& device, bool fresh);
// Overwrites of a whole file, by turns through ulibfs_swap_range and as one strict write.
std::unique_ptr<Loop> MakeFileLoop(const Mounted& volume);
// LevelDB's writes with `sync`, through many memtables and compactions.
std::unique_ptr<Loop> MakeLevelDbLoop(const Mounted& volume);

}  // namespace mssdfs

#endif  // TESTS_FAULTS_GUEST_LOOP_H_
