#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_DRIVER_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_DRIVER_H_

#include <cstdint>
#include <vector>

#include "tools/crashtest/boot.h"
#include "tools/crashtest/model/model.h"
#include "tools/crashtest/model/tree_promise.h"

namespace mssdfs::crashtest {

using Operations = std::vector<Operation>;

// Makes each call on a mounted volume and on the model, which says what the call promises.
class Driver {
 public:
  struct Kill {
    uint64_t point;       // see Testbed::RunUntilKilled
    bool others_mounted;  // another process keeps the shared memory alive, and with it the locks
    std::optional<Site> site = {};  // if set, only its flushes or fences are counted
  };

  Driver(Boot& boot, Model model);

  const Model& model() const { return model_; }
  const Slots& slots() const { return slots_; }

  // Power is cut in these calls, and not in those of Prepare.
  void Do(const Operations& operations);
  void Prepare(const Operations& operations);
  // Do, for a call that may find no space, and must then change nothing. Returns false if so.
  bool Try(const Operation& operation) { return Attempt(operation, Cuts::kYes); }
  // Prepares the same call again and again until it finds no space.
  void Exhaust(FunctionRef<Operation(int)> next);
  // The process dies in the call or just after it, and another mounts the volume. Returns false if
  // what that one sees need not be durable, so that no more can be promised.
  bool DoAndDie(const Operation& operation, Kill kill);
  // The flushes and fences that the last DoAndDie lived to make.
  uint64_t points_passed() const { return points_passed_; }
  void Unmount();

 private:
  struct Plan {
    Operation operation;
    std::string payload;
    bool succeeds;
    std::shared_ptr<const TreePromise> during;
  };

  enum class Cuts { kNo, kYes };
  enum class NoSpace { kViolation, kAllowed };

  Plan PlanFor(Operation operation, Cuts cuts);
  bool Execute(const Plan& plan);
  // Returns false if the call finds no space, where that is allowed.
  bool Run(const Plan& plan, NoSpace no_space = NoSpace::kViolation);
  bool Attempt(const Operation& operation, Cuts cuts);
  PromisePtr AsItIs() const { return std::make_shared<TreePromise>(tree_); }

  Boot& boot_;
  Model model_;
  TreePromise::TreePtr tree_;  // the model's, as of the last call that promised anything
  Slots slots_;
  uint64_t calls_ = 0;
  uint64_t points_passed_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_DRIVER_H_
