#ifndef MSSDFS_TOOLS_MOUNT_MOUNT_SETTINGS_H_
#define MSSDFS_TOOLS_MOUNT_MOUNT_SETTINGS_H_

#include <sys/mount.h>

#include <string>
#include <string_view>

namespace mssdfs::fuse {

// What a mount is asked to be, by flags or by the option list of mount(8).
struct MountSettings {
  enum class Unknown { kRefuse, kIgnore };

  // Applies options that are separated by commas. Of two that disagree the later one counts. A bad
  // one is a UsageError that names it.
  void Apply(std::string_view list, Unknown unknown = Unknown::kRefuse);

  std::string volume;
  std::string directory;
  unsigned long flags = MS_NOSUID | MS_NODEV;  // of mount(2)
  std::string library_options;                 // each has a comma before it
  bool allow_other = false;
  bool page_cache = false;
  bool no_fail = false;
};

// The flags in libfuse's words, each with a comma before it.
std::string FuseOptionsOf(unsigned long flags);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_MOUNT_SETTINGS_H_
