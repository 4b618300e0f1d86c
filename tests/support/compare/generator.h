// Makes seeded sequences of calls that are hard to get right.
#ifndef TESTS_SUPPORT_COMPARE_GENERATOR_H_
#define TESTS_SUPPORT_COMPARE_GENERATOR_H_

#include <array>
#include <deque>
#include <string>
#include <vector>

#include "tests/support/compare/call.h"
#include "tests/support/random.h"

namespace mssdfs {
inline namespace test {

enum class Workload {
  kNames,  // every call, on a tree of small files
  kData,   // a few files, changed near the edges of pages, blocks and partitions
  kBulk,   // a few files that fill up to 96 MiB
};

// The same seed and the same outcomes give the same calls.
class Generator {
 public:
  // With `several_users`, which needs root, the calls come from each of kUsers in turn.
  Generator(Random random, Workload workload, bool several_users, bool xattrs);

  Call Next();
  // Tells what came of the last call, so that most calls can aim at what exists.
  void Learn(const Call& call, const Outcome& outcome);
  // Makes the next calls describe the tree and remove it.
  void Finish();
  bool finished() const { return finishing_ && queue_.empty(); }

 private:
  struct Slot {
    char type = 0;  // 'f', 'd', 'l', 's' for special, or 0 if closed
    int64_t size = 0;
    int64_t last_offset = 0;
  };

  // generator.cc
  void Queue(Call call) { queue_.push_back(std::move(call)); }
  void QueueBecome(uid_t real, uid_t effective);
  void QueueCheckpoint();
  int ChooseSlot(char type);
  void QueueDescriptorCall();
  void QueueLockCall(int slot);
  void QueueLockContest();
  void QueueOpen();

  // generate_data.cc
  void QueueDataCall();
  void QueueScatteredWrites(int slot);
  void QueueShrinkAndRegrow(int slot);
  int64_t ChooseOffset(int slot);
  int64_t ChooseLength();

  // generate_xattrs.cc
  void QueueXattrCalls();

  // generate_names.cc
  void QueueMakeNode();
  void QueueNameCall();
  void QueueAttributeCall();
  void QueueLinkChain();
  // Makes `op`, or sometimes `op_at` from a directory's descriptor. `type` is that of the file to
  // aim at, 0 for any, or 'n' for a name that may be new.
  Call AimAt(char type, Op op, Op op_at);
  void AimOtherPath(Call& call, char type, bool from_descriptor);
  std::string ChooseName();
  std::string ChoosePath(char type);
  std::string Disguise(std::string path);
  std::string ChooseTarget();
  mode_t ChooseMode();

  Random random_;
  const Workload workload_;
  const bool several_users_;
  const bool xattrs_;
  const uid_t own_user_;
  const gid_t own_group_;
  uid_t user_;
  int steps_ = 0;
  bool finishing_ = false;
  std::deque<Call> queue_;
  std::array<Slot, kSlots> slots_;
  std::vector<std::pair<std::string, char>> known_paths_ = {{".", 'd'}};  // some are stale
};

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_COMPARE_GENERATOR_H_
