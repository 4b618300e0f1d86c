#ifndef MSSDFS_TOOLS_COMMON_INTERRUPT_H_
#define MSSDFS_TOOLS_COMMON_INTERRUPT_H_

#include <string>

#include "tools/common/failure.h"

namespace mssdfs {

// What becomes of scratch files when SIGINT, SIGTERM or SIGHUP arrives. Either way the process ends
// by that signal, as its parent expects. Make and destroy these objects on the main thread.

// Removes a directory, which holds only files and links, when destroyed or at a signal.
class DirectoryRemover {
 public:
  explicit DirectoryRemover(std::string path);
  DirectoryRemover(const DirectoryRemover&) = delete;
  DirectoryRemover& operator=(const DirectoryRemover&) = delete;
  ~DirectoryRemover();

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

// For work whose clean-up a signal handler cannot do. While one lives, a signal only makes
// Interrupted() true; the work then unwinds, and the destructor delivers the signal. Another
// signal a few seconds later ends the process at once.
class DeferredInterrupt {
 public:
  DeferredInterrupt();
  DeferredInterrupt(const DeferredInterrupt&) = delete;
  DeferredInterrupt& operator=(const DeferredInterrupt&) = delete;
  ~DeferredInterrupt();
};

// Cheap enough for an inner loop.
bool Interrupted();
inline void StopIfInterrupted() {
  if (Interrupted()) throw Failure("interrupted");
}

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_INTERRUPT_H_
