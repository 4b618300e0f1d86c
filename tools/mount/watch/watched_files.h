#ifndef MSSDFS_TOOLS_MOUNT_WATCH_WATCHED_FILES_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_WATCHED_FILES_H_

#include <set>
#include <unordered_map>

#include "tools/mount/watch/echo.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs::fuse {

// What is watched through a mount, and by which names. While there is anything, the mount has the
// role and the filter that bring it events. An event may be late, so names follow the events and
// not the volume. It has no lock, and its callers act for the server.
class WatchedFiles {
 public:
  explicit WatchedFiles(Engine& engine) : engine_(engine) {}

  bool empty() const { return watches_.empty(); }
  // Every change that begins after this sends an event.
  void Add(FileId id);
  // Returns the watches that were last added before `time`, and are not among `present`.
  std::vector<FileId> Missing(const std::set<InodeNumber>& present, int64_t time) const;
  void Remove(FileId id);

  // Takes note of an event, and returns the echoes that report it. Events come in order.
  std::vector<Echo> Follow(const MountEvent& event);
  // The kernel tells the watchers of directories the same, whichever node a name leads to.
  MountEvent::Node PhantomFor(MountEvent::Node node);

 private:
  struct Name {
    bool operator==(const Name&) const = default;

    FileId directory;
    std::string text;
  };
  struct Watch {
    int64_t added = 0;
    std::set<InodeNumber> entries;
  };

  void ListEntries(FileId directory);
  void AddName(InodeNumber inode, const Name& name);
  void RemoveName(InodeNumber inode, const Name& name);
  std::vector<Echo> FollowNames(const MountEvent& event);
  std::vector<Echo> EchoesOfFile(const MountEvent& event);
  bool Leads(const Name& name, FileId id) const;
  Result<Name> SearchForName(FileId directory) const;
  // A directory that cannot be found is stood in for by a phantom.
  Echo::Route RouteTo(FileId directory);
  Echo::Route RouteTo(const Name& name, MountEvent::Node node);

  Engine& engine_;
  std::unordered_map<FileId, Watch> watches_;
  std::unordered_multimap<InodeNumber, Name> names_;  // in watched directories
  // Where directories were last seen, which is all there is to go by once they are deleted.
  std::unordered_map<FileId, Name> places_;
  uint32_t phantoms_ = 0;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_WATCHED_FILES_H_
