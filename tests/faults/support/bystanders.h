#ifndef TESTS_FAULTS_SUPPORT_BYSTANDERS_H_
#define TESTS_FAULTS_SUPPORT_BYSTANDERS_H_

#include <deque>

#include "tests/faults/support/fuse.h"
#include "tests/faults/support/mounted.h"
#include "tests/support/child.h"

namespace mssdfs {

// Returns once the child has stopped or ended.
void AwaitStop(const Child& child);

// Processes that stop in the middle of a mkdir, each with a record in a journal of its own. They
// leave the first journal free. If this process or a later child must wait for one, they all go on.
class Bystanders {
 public:
  static constexpr int kCount = 2;

  // They share the mount, whose recorder is `fuse`. They will stop at `site`, and begin no call
  // yet.
  Bystanders(const Mounted& volume, Fuse& fuse, Site site = Site::kJournalRecordFence);
  Bystanders(const Bystanders&) = delete;
  ~Bystanders();

  void StopInTheirCalls();
  int CountStopped() const;
  // Each dies where it is, or else ends its call.
  void End(int deaths);
  // Their records were whole, so their calls must have taken effect. Removes all that they made.
  void CheckAndRemove() const;

 private:
  static bool OnLockWait();

  const Mounted& volume_;
  // The first keeps the others from the first journal, and then ends its call.
  std::deque<Child> children_;
  int started_ = 0;
  int waits_ = 0;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_BYSTANDERS_H_
