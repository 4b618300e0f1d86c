#include "ulibfs/space/partition_tree.h"

#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

constexpr int kChildren = 8;
const Error kDamagedTree = Damaged("the partition tree is damaged");

constexpr PartitionTree::Place kOuterRoot{kPartitionRootAddress, PartitionNode::kRootLevel, 0};

PartitionTree::Place GroupRoot(uint32_t group, int level) {
  const uint64_t node = offsetof(GroupHeader, roots) + (level - 1) * sizeof(PartitionNode);
  return {GroupSpace(group) + node, level, Raw(GroupSpace(group))};
}

uint32_t GroupOf(Partition partition) {
  return (Raw(partition.start()) - Raw(kGroupSpaces.start())) / kGroupSpaceBytes;
}

int ChildAt(const PartitionTree::Place& place, uint64_t address) {
  return static_cast<int>((address - place.start) / PartitionBytes(place.level - 1));
}

int ChildRoom(const PartitionNode& node, int node_level, int child) {
  if (node.child[child] == PartitionNode::kFree) return node_level;
  return PartitionNode::IsTaken(node.child[child]) ? 0 : node.room[child];
}

// Most of a path stays as it is, and is then left out of the transaction.
Result<int> SetChild(Transaction& transaction, VirtualAddress address, int level,
                     PartitionNode node, int child, uint32_t state, int room) {
  if (node.child[child] != state || node.room[child] != room) {
    node.child[child] = state;
    node.room[child] = static_cast<uint8_t>(room);
    *TRY(transaction.Edit<PartitionNode>(address)) = node;
  }
  return PartitionTree::Room(node, level);
}

}  // namespace

int PartitionTree::Room(const PartitionNode& node, int node_level) {
  if (node.child == PartitionNode{}.child) return node_level + 1;
  int room = 0;
  for (int child = 0; child < kChildren; child++) {
    room = std::max(room, ChildRoom(node, node_level, child));
  }
  return room;
}

Status PartitionTree::Format(Transaction& transaction) const {
  auto* root = TRY(transaction.Edit<PartitionNode>(kPartitionRootAddress));
  const auto usable = kVirtualBytes / PartitionBytes(PartitionNode::kRootLevel - 1);
  std::fill(root->child.begin() + usable, root->child.end(), PartitionNode::kTaken);
  MSSDFS_CHECK(Raw(TRY(Allocate(transaction, kTopPartitionLevel, {})).start()) == 0);
  return {};
}

Result<bool> PartitionTree::GroupSpacesAreFree(const Transaction& transaction) const {
  for (Place place = kOuterRoot;;) {
    const auto node = TRY(transaction.Load<PartitionNode>(place.node));
    const int child = ChildAt(place, Raw(kGroupSpaces.start()));
    if (node.child[child] == PartitionNode::kFree) return true;
    if (place.level - 1 == kGroupSpaces.level()) return false;
    place = TRY(Enter(place, node, child));
  }
}

Status PartitionTree::Divide(Transaction& transaction, uint32_t groups) const {
  uint64_t start = Raw(kGroupSpaces.start());
  TRY(Take(transaction, kOuterRoot, {kGroupSpaces.level(), Fit::kAtStart}, &start));
  for (uint32_t group = 0; group < groups; group++) {
    for (int level = 1; level <= kGroupSpaceLevel; level++) {
      TRY(transaction.Edit<PartitionNode>(GroupRoot(group, level).node))->child[0] =
          PartitionNode::kTaken;
    }
  }
  return {};
}

bool PartitionTree::MayBeOwned(Partition partition) const {
  if (!partition.valid()) return false;
  return !InGroupSpaces(partition) ||
         (GroupOf(partition) < groups_ && Raw(partition.start()) % kGroupSpaceBytes != 0);
}

PartitionTree::Place PartitionTree::RootOf(Partition partition) const {
  if (!InGroupSpaces(partition)) return kOuterRoot;
  return GroupRoot(GroupOf(partition),
                   PartitionLevelFor(Raw(partition.start()) % kGroupSpaceBytes + 1));
}

std::vector<PartitionTree::Place> PartitionTree::Roots() const {
  std::vector<Place> roots{kOuterRoot};
  for (uint32_t group = 0; group < groups_; group++) {
    for (int level = 1; level <= kGroupSpaceLevel; level++)
      roots.push_back(GroupRoot(group, level));
  }
  return roots;
}

std::vector<Partition> PartitionTree::SetAsideIn(const Place& root) const {
  if (root.node != kOuterRoot.node)
    return {Partition::At(VirtualAddress{root.start}, root.level - 1)};
  std::vector<Partition> taken{Partition::At(VirtualAddress{0}, kTopPartitionLevel)};
  if (groups_ != 0) taken.push_back(kGroupSpaces);
  const int level = root.level - 1;
  for (uint64_t at = kVirtualBytes; at < PartitionBytes(root.level); at += PartitionBytes(level))
    taken.push_back(Partition::At(VirtualAddress{at}, level));
  return taken;
}

Result<PartitionTree::Place> PartitionTree::Enter(const Place& place, const PartitionNode& node,
                                                  int child) const {
  if (!records_.InRange(node.child[child])) return kDamagedTree;
  return Place{RecordAddress(RecordNumber{node.child[child]}), place.level - 1,
               place.start + child * PartitionBytes(place.level - 1)};
}

Result<int> PartitionTree::Take(Transaction& transaction, const Place& place, const Wanted& wanted,
                                uint64_t* start) const {
  const auto [level, fit, owner] = wanted;
  const auto node = TRY(transaction.Load<PartitionNode>(place.node));
  // The tightest fit keeps large partitions whole.
  int best = fit == Fit::kAtStart ? ChildAt(place, *start) : -1;
  for (int child = 0; child < kChildren && fit == Fit::kTightest; child++) {
    const int room = ChildRoom(node, place.level, child);
    if (room > level && (best < 0 || room < ChildRoom(node, place.level, best))) best = child;
  }
  if (best < 0) {
    if (place.level < PartitionNode::kRootLevel) return kDamagedTree;
    return Error{ENOSPC, "the virtual space has no free partition of the size needed"};
  }

  PartitionNode divided = node;
  if (place.level - 1 == level) {
    if (node.child[best] != PartitionNode::kFree) return kDamagedTree;
    *start = place.start + best * PartitionBytes(level);
    return SetChild(transaction, place.node, place.level, node, best, TakenBy(owner), 0);
  }
  if (node.child[best] == PartitionNode::kFree) {
    divided.child[best] = TRY(records_.Allocate(transaction));
    *TRY(transaction.Edit<PartitionNode>(RecordAddress(RecordNumber{divided.child[best]}))) = {};
  }
  const int room = TRY(Take(transaction, TRY(Enter(place, divided, best)), wanted, start));
  return SetChild(transaction, place.node, place.level, node, best, divided.child[best], room);
}

Result<Partition> PartitionTree::TakeFrom(Transaction& transaction, const Place& root, int level,
                                          PartitionOwner owner) const {
  uint64_t start = 0;
  TRY(Take(transaction, root, {level, Fit::kTightest, owner}, &start));
  const Partition taken = Partition::At(VirtualAddress{start}, level);
  // Format takes the first partition of all.
  if (start != 0 && (!MayBeOwned(taken) || RootOf(taken).node != root.node)) return kDamagedTree;
  return taken;
}

Result<Partition> PartitionTree::Allocate(Transaction& transaction, int level,
                                          PartitionOwner owner) const {
  if (groups_ != 0 && level < kGroupSpaceLevel) {
    const uint32_t group = TRY(transaction.LockSomeGroup());
    for (int above = level + 1; above <= kGroupSpaceLevel; above++) {
      const Place root = GroupRoot(group, above);
      if (Room(TRY(transaction.Load<PartitionNode>(root.node)), above) > level)
        return TakeFrom(transaction, root, level, owner);
    }
  }
  TRY(transaction.Lock(transaction.locks().outer_space));
  return TakeFrom(transaction, kOuterRoot, level, owner);
}

Result<int> PartitionTree::Give(Transaction& transaction, const Place& place, Partition partition,
                                PartitionOwner* owner) const {
  const auto node = TRY(transaction.Load<PartitionNode>(place.node));
  const int child = ChildAt(place, Raw(partition.start()));
  if (place.level - 1 == partition.level()) {
    if (!PartitionNode::IsTaken(node.child[child])) return kDamagedTree;
    *owner = PartitionNode::OwnerOf(node.child[child]);
  } else {
    const int room = TRY(Give(transaction, TRY(Enter(place, node, child)), partition, owner));
    if (room != place.level) {
      return SetChild(transaction, place.node, place.level, node, child, node.child[child], room);
    }
    TRY(records_.Free(transaction, node.child[child]));
  }
  return SetChild(transaction, place.node, place.level, node, child, PartitionNode::kFree, 0);
}

Status PartitionTree::Lock(Transaction& transaction, Partition partition) const {
  if (!MayBeOwned(partition)) return Damaged("an inode names a bad partition");
  MetadataLocks& locks = transaction.locks();
  return transaction.Lock(InGroupSpaces(partition) ? locks.groups[GroupOf(partition)]
                                                   : locks.outer_space);
}

Result<PartitionOwner> PartitionTree::Free(Transaction& transaction, Partition partition) const {
  PartitionOwner owner;
  if (!partition.exists()) return owner;
  TRY(Lock(transaction, partition));
  TRY(Give(transaction, RootOf(partition), partition, &owner));
  return owner;
}

Status PartitionTree::SetOwner(Transaction& transaction, Partition partition,
                               PartitionOwner owner) const {
  TRY(Lock(transaction, partition));
  for (Place place = RootOf(partition); place.level > partition.level();) {
    const auto node = TRY(transaction.Load<PartitionNode>(place.node));
    const int child = ChildAt(place, Raw(partition.start()));
    if (place.level - 1 == partition.level() && PartitionNode::IsTaken(node.child[child])) {
      TRY(transaction.Edit<PartitionNode>(place.node))->child[child] = TakenBy(owner);
      return {};
    }
    place = TRY(Enter(place, node, child));
  }
  return kDamagedTree;
}

Result<PartitionTree::Taken> PartitionTree::Find(const MemoryZone& memory,
                                                 VirtualAddress address) const {
  const Partition page = Partition::At(VirtualAddress{AlignDown(Raw(address), kPageBytes)}, 0);
  if (!MayBeOwned(page)) return Taken{};
  for (Place place = RootOf(page); place.level > 0;) {
    const auto node = TRY(memory.Load<PartitionNode>(place.node));
    const int child = ChildAt(place, Raw(address));
    if (node.child[child] == PartitionNode::kFree) break;
    if (PartitionNode::IsTaken(node.child[child])) {
      const VirtualAddress start{place.start + child * PartitionBytes(place.level - 1)};
      return Taken{Partition::At(start, place.level - 1),
                   PartitionNode::OwnerOf(node.child[child])};
    }
    place = TRY(Enter(place, node, child));
  }
  return Taken{};
}

}  // namespace mssdfs
