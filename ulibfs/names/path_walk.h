#ifndef ULIBFS_NAMES_PATH_WALK_H_
#define ULIBFS_NAMES_PATH_WALK_H_

#include <string>
#include <string_view>

#include "ulibfs/names/permissions.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// A path, and where it starts if it is relative.
class Path {
 public:
  explicit Path(std::string_view path) : text(path) {}

  // It leaves `base` as it is for an absolute path, and for a bad descriptor.
  virtual Status FindBase(Node& base) const = 0;

  const std::string_view text;

 protected:
  ~Path() = default;
};

// A path's last component, and the directory that it is in.
struct Place {
  bool is_name() const { return !name.empty() && name != "." && name != ".."; }

  Node parent;
  std::string_view name;  // empty for the root itself
  bool trailing_slash = false;
};

// Finds what the name stands for in this directory, which may not exist. The caller is reading the
// directory, or has its metadata lock.
Status LookUp(const Storage& storage, const Node& directory, std::string_view name, Node& found);

// Resolves one path as Linux does: each step is true at one moment, and none takes a lock. Any
// call may fail with kStartOver. Names point into the path or into the walker.
class PathWalk {
 public:
  enum class Follow { kNo, kYes };
  enum class Intent { kLookUp, kCreate };

  PathWalk(const Storage& storage, const Credentials& caller)
      : storage_(storage), caller_(caller) {}

  // Up to the last component, which becomes place().
  Status ToParent(const Path& path);
  // Finds what place() names, which becomes node() and may not exist.
  Status Last();
  // The whole way. For kCreate, a missing last component is no error.
  Status ToEnd(const Path& path, Follow follow, Intent intent = Intent::kLookUp);

  // The caller may bring these two up to date.
  Place& place() { return place_; }
  Node& node() { return node_; }
  int links_followed() const { return links_followed_; }
  // A walk fails with EREMOTE where it leaves a grafted volume. This is what was left of the path.
  std::string_view way_out() const { return way_out_; }

 private:
  Status Walk(std::string_view text);
  Error Leave(std::string_view rest);
  // The link's target, followed by `rest`.
  Result<std::string_view> Expand(const Node& link, std::string_view rest);

  const Storage& storage_;
  const Credentials& caller_;
  Place place_;
  Node node_;
  std::string expanded_;
  std::string_view way_out_;
  int links_followed_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_PATH_WALK_H_
