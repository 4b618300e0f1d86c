#ifndef MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_
#define MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_

#include "ulibfs/engine/engine.h"

namespace mssdfs::service {

// Moves whenever a file's status may have changed, but for changes through the file's own queue.
class StatusVersion {
 public:
  explicit StatusVersion(const Engine& engine) : engine_(engine) {}

  uint64_t Read() const { return engine_.MetadataVersion() + changes_.load(); }
  // After a command that may have changed a file with no commit, from outside its queue.
  void NoteChange() { changes_++; }

 private:
  const Engine& engine_;
  std::atomic<uint64_t> changes_{0};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_
