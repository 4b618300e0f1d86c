#ifndef ULIBFS_NAMES_PATH_WALK_H_
#define ULIBFS_NAMES_PATH_WALK_H_

#include <string>
#include <string_view>

#include "ulibfs/names/credentials.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// A path, and the directory where it starts if it is relative: kNone for a bad descriptor.
struct Path {
  InodeNumber base;
  std::string_view text;
};

// An inode, and its entry if a name led to it.
struct Node {
  bool exists() const { return number != InodeNumber::kNone; }
  bool is_directory() const { return S_ISDIR(inode.cold.mode); }

  InodeNumber number = InodeNumber::kNone;
  uint32_t line = 0;
  Inode inode{};
};

// A path's last component, and the directory that it is in.
struct Place {
  bool is_name() const { return !name.empty() && name != "." && name != ".."; }

  Node parent;
  std::string_view name;  // empty for the root itself
  bool trailing_slash = false;
};

// Resolves one path as Linux does. It reads committed metadata: run it under the metadata lock, or
// within Journal::ReadConsistently. Names point into the path or into the walker.
class PathWalk {
 public:
  enum class Follow { kNo, kYes };
  enum class Intent { kLookUp, kCreate };

  PathWalk(const Storage& storage, const Credentials& caller)
      : storage_(storage), caller_(caller) {}

  // Up to the last component, which becomes place().
  Status ToParent(Path path);
  // What place() names, which may not exist.
  Result<Node> Last() const;
  // The whole way. For kCreate, a missing last component is no error.
  Result<Node> ToEnd(Path path, Follow follow, Intent intent = Intent::kLookUp);

  const Place& place() const { return place_; }
  int links_followed() const { return links_followed_; }
  // A walk fails with EREMOTE where it leaves a grafted volume. This is what was left of the path.
  std::string_view way_out() const { return way_out_; }

 private:
  Status Walk(std::string_view text);
  Error Leave(std::string_view rest);
  Result<Node> Load(InodeNumber number, uint32_t line = 0) const;
  // The link's target, followed by `rest`.
  Result<std::string_view> Expand(const Node& link, std::string_view rest);

  const Storage& storage_;
  const Credentials& caller_;
  Place place_;
  std::string expanded_;
  std::string_view way_out_;
  int links_followed_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_PATH_WALK_H_
