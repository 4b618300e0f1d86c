#ifndef ULIBFS_NAMES_NODE_H_
#define ULIBFS_NAMES_NODE_H_

#include <cstdint>

#include "ulibfs/space/storage.h"

namespace mssdfs {

// A copy of an inode as it was at one moment, and its entry if a name led to it.
struct Node {
  bool exists() const { return number != InodeNumber::kNone; }
  bool is_directory() const { return S_ISDIR(inode.cold.mode); }
  // Whether the copy is still good, when the inode has this version.
  bool IsCurrent(uint64_t now) const { return now == version && now != kNoVersion; }

  InodeNumber number = InodeNumber::kNone;
  uint32_t line = 0;
  uint64_t version = kNoVersion;
  Inode inode{};
};

// It needs no lock.
inline Result<Node> LoadNode(const Storage& storage, InodeNumber number, uint32_t line = 0) {
  const auto load = [&](uint64_t version) -> Result<Node> {
    return Node{number, line, version, TRY(storage.inodes().Load(number))};
  };
  return storage.Reading(number, load, ReadScope::kInodeAlone);
}

// The rest fail with kStartOver if the inode has been deleted since the copy was made.

// For a caller who is reading the inode at this version, or has its metadata lock.
inline Result<Node> Reload(const Storage& storage, const Node& node, uint64_t version) {
  const Result<Inode> now = storage.inodes().Load(node.number);
  if (!now.ok() || now->cold.generation != node.inode.cold.generation) return kStartOver;
  return Node{node.number, node.line, version, *now};
}

// Returns read(a current copy), as if no commit of the inode ran beside it.
template <typename Read>
[[gnu::always_inline]] inline auto ReadNode(const Storage& storage, const Node& node,
                                            const Read& read) -> decltype(read(node)) {
  return storage.Reading(node.number, [&](uint64_t version) -> decltype(read(node)) {
    if (node.IsCurrent(version)) [[likely]] {
      return read(node);
    }
    return read(TRY(Reload(storage, node, version)));
  });
}

// Takes the inode's metadata lock, and brings the copy up to date. Returns whether that was needed.
inline Result<bool> LockNode(const Storage& storage, Transaction& transaction, Node& node) {
  TRY(transaction.LockInode(node.number));
  const uint64_t version = storage.journals().LockOf(node.number).sequence.BeginRead();
  if (node.IsCurrent(version)) return false;
  node = TRY(Reload(storage, node, version));
  return true;
}

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_NODE_H_
