#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_H_

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ulibfs/base/numbers.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs::crashtest {

// All that a volume shows, as read from it or as the model has it.
struct Tree {
  struct Node {
    uint32_t mode = 0;
    uint64_t links = 0;
    // A file's content or a link's target. Trees share it.
    std::shared_ptr<const std::string> bytes = std::make_shared<std::string>();
    // A time that is absent matches any.
    std::optional<int64_t> modified = {};
    std::optional<int64_t> accessed = {};
    std::map<std::string, std::string> xattrs = {};
    // What bytes held before stores to a mapping that have not been synced, and so may still hold.
    std::multimap<uint64_t, char> unsynced = {};
  };

  // Throws Violation if a call fails.
  static Tree Read(ulibfs_volume* volume);

  std::map<std::string, uint64_t> names;  // the root is "/"
  std::map<uint64_t, Node> nodes;
};

// The paths in a directory, or nothing if a call fails.
std::optional<std::vector<std::string>> ListDirectory(ulibfs_volume* volume,
                                                      const std::string& path);

// What a call that has not returned may have done in part.
struct Tolerance {
  const Tree* other = nullptr;  // any node may have its time of modification from here
  uint64_t node = 0;            // and this one, any of these bytes
  Interval bytes;
};

// The first difference in words, or "" if there is none. Nodes need not have the same numbers.
std::string Difference(const Tree& found, const Tree& expected, const Tolerance& tolerance = {});

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_TREE_H_
