#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_PROMISE_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_PROMISE_H_

#include <memory>

#include "tools/crashtest/model/tree.h"
#include "tools/crashtest/promise.h"

namespace mssdfs::crashtest {

// The volume mounts, is clean, shows a tree that is allowed, and can be written to.
class RecoveryPromise : public Promise {
 public:
  void Check(Boot& boot) const final;

  // The tree of a volume that has just recovered, if it keeps the promise.
  virtual Tree Examine(Boot& boot) const = 0;
};

// The tree is one of two.
class TreePromise final : public RecoveryPromise {
 public:
  using TreePtr = std::shared_ptr<const Tree>;

  explicit TreePromise(const TreePtr& tree) : before_(tree), after_(tree) {}
  // Each of the `torn` bytes of `node` may be old or new.
  TreePromise(TreePtr before, TreePtr after, uint64_t node = 0, Interval torn = {})
      : before_(std::move(before)), after_(std::move(after)), node_(node), torn_(torn) {}

  Tree Examine(Boot& boot) const override;
  bool may_tear() const { return !torn_.empty(); }

 private:
  TreePtr before_;
  TreePtr after_;
  uint64_t node_ = 0;
  Interval torn_;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_PROMISE_H_
