#include "ulibfs/names/path_search.h"

#include <dirent.h>

#include <vector>

#include "ulibfs/names/directory.h"
#include "ulibfs/names/node.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

Result<Node> NodeOf(const Storage& storage, InodeNumber number) {
  Node node;
  TRY(LoadNode(storage, number, node));
  return node;
}

struct Scan {
  std::string name;  // empty if there is none
  std::vector<InodeNumber> subdirectories;
};

Result<Scan> ScanFor(const Storage& storage, const Node& directory, InodeNumber wanted) {
  return ReadNode(storage, directory, [&](const Node& now) -> Result<Scan> {
    Scan scan;
    const DirectoryReader reader(storage, now.inode.hot);
    for (ListedEntry entry = TRY(reader.Next(1)); entry.line != 0;
         entry = TRY(reader.Next(entry.line + 1))) {
      if (entry.inode == wanted) return Scan{std::string(entry.name()), {}};
      if (entry.type == DT_DIR) scan.subdirectories.push_back(entry.inode);
    }
    return scan;
  });
}

// Explains why a name was not where it should be. Renaming an inode commits a change to it.
Error Missed(const Storage& storage, const Node& node, Error otherwise) {
  const uint64_t version = storage.journals().LockOf(node.number).sequence.BeginRead();
  return node.IsCurrent(version) ? otherwise : kStartOver;
}

// Empty for the root.
Result<std::string> PathOfDirectory(const Storage& storage, Node directory) {
  constexpr size_t kLongest = 16 * kMaxPathBytes;  // damage could make the parents a circle
  std::string path;
  while (directory.number != InodeNumber::kRoot) {
    const Result<Node> parent = NodeOf(storage, directory.inode.cold.parent);
    const Result<Scan> scan = !parent.ok()             ? parent.error()
                              : parent->is_directory() ? ScanFor(storage, *parent, directory.number)
                                                       : Scan{};
    if (!scan.ok()) return Missed(storage, directory, scan.error());
    if (scan->name.empty()) return Missed(storage, directory, {ENOENT});
    path.insert(0, "/" + scan->name);
    if (path.size() > kLongest) return Error{ENAMETOOLONG};
    directory = *parent;
  }
  return path;
}

}  // namespace

Result<std::string> SearchForPath(const Storage& storage, const Credentials& caller,
                                  InodeNumber number, InodeNumber hint) {
  const Node node = TRY(NodeOf(storage, number));
  if (node.inode.cold.links == 0) return Error{ENOENT};
  if (number == InodeNumber::kRoot) return std::string("/");
  if (node.is_directory()) return PathOfDirectory(storage, node);

  std::vector<InodeNumber> directories = {InodeNumber::kRoot, hint};
  while (!directories.empty()) {
    const Result<Node> directory = NodeOf(storage, directories.back());
    directories.pop_back();
    // It may have been removed since its name was seen.
    if (!directory.ok() || !directory->is_directory() || directory->inode.cold.links == 0) continue;
    const bool listable = Permit(storage, caller, *directory, R_OK | X_OK).ok();
    if (!listable && directory->number != hint) continue;
    const Scan scan = TRY(ScanFor(storage, *directory, number));
    if (!scan.name.empty()) return TRY(PathOfDirectory(storage, *directory)) + "/" + scan.name;
    if (listable)
      directories.insert(directories.end(), scan.subdirectories.begin(), scan.subdirectories.end());
  }
  return Missed(storage, node, {ENOENT});
}

}  // namespace mssdfs
