#ifndef ULIBFS_SPACE_PARTITION_TREE_H_
#define ULIBFS_SPACE_PARTITION_TREE_H_

#include <cstdint>
#include <vector>

#include "ulibfs/format/layout.h"
#include "ulibfs/journal/transaction.h"
#include "ulibfs/space/slot_table.h"

namespace mssdfs {

// Hands out partitions. The virtual space is divided eight ways, again and again, and each node
// knows the largest free partition below each child, so a search never backs up. Each allocation
// group has trees of its own, and the outer tree has the rest. Calls take the locks of both.
class PartitionTree {
 public:
  // A node, and the part of the virtual space that it divides.
  struct Place {
    VirtualAddress node;
    int level;
    uint64_t start;
  };

  PartitionTree(const Layout& layout, const SlotTable& records)
      : groups_(layout.has_groups ? layout.groups : 0), records_(records) {}

  // For a volume without groups. Sets aside the first L9 partition, and what lies beyond the
  // virtual space.
  Status Format(Transaction& transaction) const;
  // Takes the groups' spaces from the outer tree, and stages the roots in them.
  Status Divide(Transaction& transaction, uint32_t groups) const;
  Result<bool> GroupSpacesAreFree(const Transaction& transaction) const;

  // It is in the space of the thread's group if that has room. A free partition has no memory.
  Result<Partition> Allocate(Transaction& transaction, int level, PartitionOwner owner) const;
  // The caller releases its pages in the same transaction. Never needs space. Returns its owner.
  Result<PartitionOwner> Free(Transaction& transaction, Partition partition) const;
  // For the upgrade: names the owner of a partition that is taken.
  Status SetOwner(Transaction& transaction, Partition partition, PartitionOwner owner) const;

  struct Taken {
    Partition partition;
    PartitionOwner owner;
  };
  // The taken partition in which an address lies, if any. It needs no lock, but may then be wrong.
  Result<Taken> Find(const MemoryZone& memory, VirtualAddress address) const;
  // What a node has for a child that is taken.
  uint32_t TakenBy(PartitionOwner owner) const {
    return groups_ != 0 ? PartitionNode::TakenBy(owner) : PartitionNode::kTaken;
  }

  // Whether an inode can have this partition.
  bool MayBeOwned(Partition partition) const;
  // For fsck: the roots in the order of their free space, and what each has taken for good.
  std::vector<Place> Roots() const;
  std::vector<Partition> SetAsideIn(const Place& root) const;
  // The partition must be one that MayBeOwned.
  Place RootOf(Partition partition) const;

  // One more than the highest level that is free below a node, or 0.
  static int Room(const PartitionNode& node, int node_level);

 private:
  enum class Fit { kTightest, kAtStart };
  struct Wanted {
    int level;
    Fit fit;
    PartitionOwner owner = {};
  };

  bool InGroupSpaces(Partition partition) const {
    return groups_ != 0 && partition.start() >= kGroupSpaces.start();
  }
  Result<Place> Enter(const Place& place, const PartitionNode& node, int child) const;
  Result<Partition> TakeFrom(Transaction& transaction, const Place& root, int level,
                             PartitionOwner owner) const;
  // Both return the node's new Room, which is its level plus one if all of it is free.
  Result<int> Take(Transaction& transaction, const Place& place, const Wanted& wanted,
                   uint64_t* start) const;
  Result<int> Give(Transaction& transaction, const Place& place, Partition partition,
                   PartitionOwner* owner) const;
  Status Lock(Transaction& transaction, Partition partition) const;

  const uint32_t groups_;  // that have spaces
  const SlotTable& records_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PARTITION_TREE_H_
