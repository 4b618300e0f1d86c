#ifndef MSSDFS_TOOLS_MOUNT_WATCH_ECHO_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_ECHO_H_

#include <string>
#include <vector>

#include "ulibfs/engine/mounts/mount_state.h"

namespace mssdfs::fuse {

// A phantom is a node that only the kernel knows. Its id has no inode number, so no file shares it.
constexpr FileId PhantomId(uint32_t serial) { return FileId{uint64_t{serial} << 32}; }
inline bool IsPhantom(FileId id) { return NumberOf(id) == InodeNumber::kNone; }

// A system call on the mount that makes the kernel report a change which another client has made.
struct Echo {
  struct Step {
    FileId directory;
    std::string name;
    MountEvent::Node node;  // its id is 0 if the name is to be absent
  };
  // It begins in the mount's root. The root's own route is empty.
  using Route = std::vector<Step>;

  MountEvent::Kind kind;
  Route route = {};
  Route new_route = {};        // for a rename
  MountEvent::Node made = {};  // for a creation
  bool exchange = false;
  // The kernel is told that the server's user owns each file, and may do anything with it.
  bool permissive = false;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_ECHO_H_
