#ifndef MSSDFS_TOOLS_CRASHTEST_PROMISE_H_
#define MSSDFS_TOOLS_CRASHTEST_PROMISE_H_

#include <memory>

namespace mssdfs::crashtest {

class Boot;

// What must hold of any image that a power cut leaves at some point of a workload.
class Promise : public std::enable_shared_from_this<Promise> {
 public:
  virtual ~Promise() = default;

  // Recovers the image, examines it and works on it. Throws Violation.
  virtual void Check(Boot& boot) const = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_PROMISE_H_
