#ifndef ULIBFS_SPACE_PARTITION_TREE_H_
#define ULIBFS_SPACE_PARTITION_TREE_H_

#include "ulibfs/space/slot_table.h"

namespace mssdfs {

// Hands out partitions. The virtual space is divided eight ways, again and again, and each node
// knows the largest free partition below each child, so a search never backs up.
class PartitionTree {
 public:
  explicit PartitionTree(const SlotTable& records) : records_(records) {}

  // Sets aside the first L9 partition, and what lies beyond the virtual space.
  Status Format(Transaction& transaction) const;
  // A free partition has no memory.
  Result<Partition> Allocate(Transaction& transaction, int level) const;
  // The caller releases its pages in the same transaction. Never needs space.
  Status Free(Transaction& transaction, Partition partition) const;

  // One more than the highest level that is free below a node, or 0.
  static int Room(const PartitionNode& node, int node_level);

 private:
  struct Place {
    VirtualAddress node;
    int level;
    uint64_t start;
  };

  Result<Place> Enter(const Place& place, const PartitionNode& node, int child) const;
  // Both return the node's new Room, which is its level plus one if all of it is free.
  Result<int> Take(Transaction& transaction, const Place& place, int level, uint64_t* start) const;
  Result<int> Give(Transaction& transaction, const Place& place, Partition partition) const;

  const SlotTable& records_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PARTITION_TREE_H_
