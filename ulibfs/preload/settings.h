#ifndef ULIBFS_PRELOAD_SETTINGS_H_
#define ULIBFS_PRELOAD_SETTINGS_H_

#include <span>
#include <string_view>

#include "ulibfs/preload/text.h"
#include "ulibfs/volume/mount_link.h"

namespace mssdfs::preload {

// Copies, since a program may overwrite its environment. They do not change after the start.
struct Settings {
  bool has_mount() const { return mount_device != 0; }
  // A file beside this library.
  PathText SiblingPath(std::string_view name) const {
    return PathText(std::string_view(preload.data(), preload.rfind('/') + 1), name);
  }

  std::string_view name;  // the program's, for messages
  std::string_view volume;
  std::string_view options;
  std::string_view prefix;
  std::string_view prefix_name;  // its last component
  std::string_view preload;      // this library's path
  std::string_view program;      // empty unless that is on the volume
  bool prefix_on_host = false;   // the host has a directory there, which only the preload hides
  // See kMountVariable.
  std::string_view mount;
  dev_t mount_device = 0;
  mount_link::Address mount_address = {};
  std::span<const gid_t> groups;
};

// A zero follows each text.
inline constinit Settings settings;

// Whether a program that knows nothing of the volume could write at the prefix, on the host.
inline bool HostTakesWritesAtPrefix() {
  const PathText parent(std::string_view(settings.prefix.data(), settings.prefix_name.data()));
  return settings.prefix_on_host ||
         Kernel(SYS_faccessat2, AT_FDCWD, parent.c_str(), W_OK, AT_EACCESS) == 0;
}

// Null if `entry` sets another variable.
inline const char* ValueOf(const char* entry, std::string_view name) {
  const bool same = std::strncmp(entry, name.data(), name.size()) == 0 && entry[name.size()] == '=';
  return same ? entry + name.size() + 1 : nullptr;
}

// The last value, as the dynamic linker takes it. Empty if there is none.
inline std::string_view FindVariable(const char* const* environment, std::string_view name) {
  std::string_view found = "";
  for (; environment != nullptr && *environment != nullptr; environment++) {
    if (const char* value = ValueOf(*environment, name)) found = value;
  }
  return found;
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_SETTINGS_H_
