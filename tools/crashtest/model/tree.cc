#include "tools/crashtest/model/tree.h"

#include <algorithm>

#include "tools/crashtest/violation.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::crashtest {
namespace {

void RequireRead(bool succeeded) {
  if (!succeeded) throw Violation("the tree cannot be read: {}", ulibfs_last_error());
}

std::string ReadContent(ulibfs_volume* volume, const std::string& path, const struct stat& status) {
  constexpr off_t kLargerThanAnyWorkload = 64 * kMiB;
  if (status.st_size > kLargerThanAnyWorkload) {
    throw Violation("{} has the size {}", path, status.st_size);
  }
  std::string bytes(status.st_size + 1, '?');
  ssize_t count = 0;
  if (S_ISLNK(status.st_mode)) {
    count = ulibfs_readlink(volume, path.c_str(), bytes.data(), bytes.size());
  } else if (S_ISREG(status.st_mode)) {
    const int fd = ulibfs_open(volume, path.c_str(), O_RDONLY, 0);
    RequireRead(fd >= 0);
    count = ulibfs_pread(volume, fd, bytes.data(), bytes.size(), 0);
    RequireRead(count >= 0 && ulibfs_close(volume, fd) == 0);
  }
  if (count != status.st_size) {
    throw Violation("{} has the size {}, but reading it gives {}", path, status.st_size, count);
  }
  bytes.pop_back();
  return bytes;
}

// read(buffer, size) is a call that tells how much there is when the size is 0.
template <typename Read>
std::string ReadSized(const Read& read) {
  const ssize_t size = read(nullptr, 0);
  RequireRead(size >= 0);
  std::string bytes(size, '?');
  RequireRead(size == 0 || read(bytes.data(), bytes.size()) == size);
  return bytes;
}

std::map<std::string, std::string> ReadXattrs(ulibfs_volume* volume, const std::string& path) {
  const std::string names = ReadSized([&](char* buffer, size_t size) {
    return ulibfs_llistxattr(volume, path.c_str(), buffer, size);
  });
  std::map<std::string, std::string> xattrs;
  for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    xattrs[&names[at]] = ReadSized([&](char* buffer, size_t size) {
      return ulibfs_lgetxattr(volume, path.c_str(), &names[at], buffer, size);
    });
  }
  return xattrs;
}

void Visit(ulibfs_volume* volume, const std::string& path, Tree& tree) {
  struct stat status {};
  RequireRead(ulibfs_lstat(volume, path.c_str(), &status) == 0);
  if (!tree.names.emplace(path, status.st_ino).second) throw Violation("{} is listed twice", path);
  const auto [node, added] = tree.nodes.try_emplace(status.st_ino);
  if (!added) return;
  node->second.mode = status.st_mode;
  node->second.links = status.st_nlink;
  node->second.xattrs = ReadXattrs(volume, path);
  if (S_ISDIR(status.st_mode)) {
    const auto children = ListDirectory(volume, path);
    RequireRead(children.has_value());
    for (const std::string& child : *children) Visit(volume, child, tree);
    return;
  }

  node->second.modified = ToNanoseconds(status.st_mtim);
  node->second.accessed = ToNanoseconds(status.st_atim);
  node->second.bytes = std::make_shared<std::string>(ReadContent(volume, path, status));
}

bool MayHold(const Tree::Node& node, uint64_t at, char value) {
  const auto [first, last] = node.unsynced.equal_range(at);
  return (*node.bytes)[at] == value ||
         std::any_of(first, last, [value](const auto& older) { return older.second == value; });
}

std::string ContentDifference(const std::string& found, const Tree::Node& node,
                              const Tree::Node* other, Interval either) {
  const std::string& expected = *node.bytes;
  if (found.size() != expected.size()) {
    return fmt::format("has the size {}, not {}", found.size(), expected.size());
  }
  if (found == expected) return "";
  for (size_t at = 0; at < found.size(); at++) {
    if (found[at] == expected[at] || MayHold(node, at, found[at])) continue;
    if (at >= either.begin && at < either.end && MayHold(*other, at, found[at])) continue;
    return fmt::format("has {:#04x} at byte {}, not {:#04x}", static_cast<uint8_t>(found[at]), at,
                       static_cast<uint8_t>(expected[at]));
  }
  return "";
}

std::string NodeDifference(const Tree::Node& found, const Tree::Node& expected,
                           const Tree::Node* other, Interval either) {
  if (found.mode != expected.mode) {
    return fmt::format("has the mode {:o}, not {:o}", found.mode, expected.mode);
  }
  if (found.links != expected.links) {
    return fmt::format("has {} links, not {}", found.links, expected.links);
  }
  if (found.xattrs != expected.xattrs) return "has the wrong extended attributes";
  const auto modified_as = [&](const Tree::Node& node) {
    return !node.modified || node.modified == found.modified;
  };
  if (!modified_as(expected) && (other == nullptr || !modified_as(*other))) {
    return fmt::format("has the mtime {}, not {}", *found.modified, *expected.modified);
  }
  if (expected.accessed && expected.accessed != found.accessed) {
    return fmt::format("has the atime {}, not {}", *found.accessed, *expected.accessed);
  }
  return ContentDifference(*found.bytes, expected, other, either);
}

}  // namespace

std::optional<std::vector<std::string>> ListDirectory(ulibfs_volume* volume,
                                                      const std::string& path) {
  DIR* stream = ulibfs_opendir(volume, path.c_str());
  if (stream == nullptr) return std::nullopt;
  std::vector<std::string> children;
  errno = 0;
  while (const dirent* entry = ulibfs_readdir(volume, stream)) {
    const std::string name = entry->d_name;
    if (name != "." && name != "..") children.push_back((path == "/" ? path : path + "/") + name);
  }
  const bool complete = errno == 0;
  if (ulibfs_closedir(volume, stream) != 0 || !complete) return std::nullopt;
  return children;
}

Tree Tree::Read(ulibfs_volume* volume) {
  Tree tree;
  Visit(volume, "/", tree);
  return tree;
}

std::string Difference(const Tree& found, const Tree& expected, const Tolerance& tolerance) {
  for (const auto& [path, number] : found.names) {
    if (!expected.names.contains(path)) return path + " exists";
  }
  std::map<uint64_t, uint64_t> found_as;
  std::map<uint64_t, uint64_t> expected_as;
  for (const auto& [path, number] : expected.names) {
    const auto name = found.names.find(path);
    if (name == found.names.end()) return path + " is missing";
    if (found_as.emplace(number, name->second).first->second != name->second ||
        expected_as.emplace(name->second, number).first->second != number) {
      return path + " is a link to the wrong file";
    }
    const Tree::Node* other = nullptr;
    if (tolerance.other != nullptr && tolerance.other->nodes.contains(number)) {
      other = &tolerance.other->nodes.at(number);
    }
    const std::string difference =
        NodeDifference(found.nodes.at(name->second), expected.nodes.at(number), other,
                       other != nullptr && number == tolerance.node ? tolerance.bytes : Interval{});
    if (!difference.empty()) return path + " " + difference;
  }
  return "";
}

}  // namespace mssdfs::crashtest
