#ifndef MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_
#define MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_

#include <optional>

#include "ulibfs/engine/engine.h"

namespace mssdfs::service {

// Moves when a file's status may have changed, unless a command has changed it through an open
// file: that command outdates the file's record itself.
class StatusVersion {
 public:
  explicit StatusVersion(const Engine& engine) : engine_(engine) {}

  // It is empty during a commit.
  std::optional<uint64_t> Of(InodeNumber inode) const {
    const uint64_t commits = engine_.VersionOf(inode);
    if (Sequence::Changing(commits)) return {};
    return commits + changes_.load();
  }
  // After a command that may have changed a file with no commit, and cannot say which file.
  void NoteChangeOfAny() { changes_++; }

 private:
  const Engine& engine_;
  alignas(kLineBytes) std::atomic<uint64_t> changes_{0};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_STATUS_VERSION_H_
