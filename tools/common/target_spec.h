#ifndef MSSDFS_TOOLS_COMMON_TARGET_SPEC_H_
#define MSSDFS_TOOLS_COMMON_TARGET_SPEC_H_

#include <memory>
#include <string>
#include <vector>

namespace mssdfs {

class SimDrives;

// One word of --on.
struct TargetSpec {
  enum class Kind { kMssdfs, kMemEnv, kLimit, kGuestPeer, kDirectory };

  std::string name;  // As typed.
  Kind kind;
  std::string mount_options;  // What follows "mssdfs:", less zone=.
  int zone_percent = 0;       // From zone=N%: the memory zone's size, as a share of the data.
  std::shared_ptr<SimDrives> sim = {};  // With --device sim: where mssdfs gets its volumes.
};

// `words` are split at commas; a mount's options are joined again. Throws if one cannot be used.
std::vector<TargetSpec> ParseTargets(const std::vector<std::string>& words);

// The directory of a kDirectory or kGuestPeer target, mounting the peer first. Throws Failure.
std::string DirectoryOfTarget(const TargetSpec& target);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_TARGET_SPEC_H_
