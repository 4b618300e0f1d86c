#ifndef ULIBFS_NAMES_NODE_H_
#define ULIBFS_NAMES_NODE_H_

#include <cstdint>

#include "ulibfs/space/storage.h"

namespace mssdfs {

// A copy of an inode as it was at one moment, and its entry if a name led to it. It is large, so
// the calls here fill one in place.
struct Node {
  // Of a node that does not exist, only the mode means anything.
  Node() { inode.cold.mode = 0; }  // NOLINT(*-member-init)

  bool exists() const { return number != InodeNumber::kNone; }
  bool is_directory() const { return S_ISDIR(inode.cold.mode); }
  // Whether the copy is still good, when the inode has this version.
  bool IsCurrent(uint64_t now) const { return now == version && now != kNoVersion; }
  void Forget() {
    number = InodeNumber::kNone;
    inode.cold.mode = 0;
  }

  Inode inode;
  uint64_t version = kNoVersion;
  InodeNumber number = InodeNumber::kNone;
  uint32_t line = 0;
};

// It needs no lock.
inline Status LoadNode(const Storage& storage, InodeNumber number, Node& node) {
  node.number = number;
  const auto load = [&](uint64_t version) {
    node.version = version;
    return storage.inodes().Load(number, node.inode);
  };
  return storage.Reading(number, load, ReadScope::kInodeAlone);
}

// The rest fail with kStartOver if the inode has been deleted since the copy was made.

// For a caller who is reading the inode at this version, or has its metadata lock.
inline Status Reload(const Storage& storage, Node& node, uint64_t version) {
  const Result<Inode> now = storage.inodes().Load(node.number);
  if (now.code() == EIO) return now.error();
  if (!now.ok() || now->cold.generation != node.inode.cold.generation) return kStartOver;
  node.inode = *now;
  node.version = version;
  return {};
}

// Returns read(a current copy), as if no commit of the inode ran beside it.
template <typename Read>
[[gnu::always_inline]] inline auto ReadNode(const Storage& storage, const Node& node,
                                            const Read& read) -> decltype(read(node)) {
  return storage.Reading(node.number, [&](uint64_t version) -> decltype(read(node)) {
    if (node.IsCurrent(version)) [[likely]] {
      return read(node);
    }
    Node now = node;
    TRY(Reload(storage, now, version));
    return read(now);
  });
}

// Takes the inode's metadata lock, and brings the copy up to date. Returns whether that was needed.
inline Result<bool> LockNode(const Storage& storage, Transaction& transaction, Node& node) {
  TRY(transaction.LockInode(node.number));
  const uint64_t version = storage.journals().LockOf(node.number).sequence.BeginRead();
  if (node.IsCurrent(version)) return false;
  TRY(Reload(storage, node, version));
  return true;
}

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_NODE_H_
