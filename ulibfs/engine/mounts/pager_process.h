#ifndef ULIBFS_ENGINE_MOUNTS_PAGER_PROCESS_H_
#define ULIBFS_ENGINE_MOUNTS_PAGER_PROCESS_H_

#include <optional>
#include <string>

#include "ulibfs/volume/mount_link.h"

namespace mssdfs {

// `mssdfs pager`, whose FUSE mount pages the large mappings of a program that has no other. It is
// started when it is first needed. The caller holds the mappings' lock.
class PagerProcess {
 public:
  // With no path there is never a pager.
  explicit PagerProcess(std::string volume_path) : volume_path_(std::move(volume_path)) {}

  // None if the command, FUSE or namespaces are missing.
  std::optional<mount_link::Address> Start();
  // Waits for it to unmount the volume, unless others still use it.
  void Stop();

 private:
  std::string volume_path_;
  UniqueFd socket_;  // it lives until every process has closed this
  pid_t starter_ = 0;
  std::optional<mount_link::Address> address_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_MOUNTS_PAGER_PROCESS_H_
