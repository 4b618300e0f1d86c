#include <algorithm>
#include <utility>

#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

// Walks the trees that a sorted list of partitions implies, either to compare or to write it.
class PartitionCheck {
 public:
  explicit PartitionCheck(Survey& survey) : survey_(survey), tree_(survey.storage.partitions()) {}

  // All are compared first, so that no tree is written over the sound nodes of another.
  Status Run() {
    std::vector<std::pair<PartitionTree::Place, std::vector<PartitionTree::Taken>>> wrong;
    auto owned = survey_.partitions.begin();
    for (const PartitionTree::Place& root : tree_.Roots()) {
      taken_.clear();
      for (const Partition partition : tree_.SetAsideIn(root)) taken_.push_back({partition, {}});
      const auto set_aside = static_cast<ptrdiff_t>(taken_.size());
      for (; owned != survey_.partitions.end() && tree_.RootOf(owned->partition).node == root.node;
           ++owned) {
        const Inode inode = TRY(LoadRawInode(survey_.storage, owned->owner));
        taken_.push_back({owned->partition, OwnerOf(owned->owner, inode, owned->partition)});
      }
      std::ranges::inplace_merge(taken_, taken_.begin() + set_aside, {},
                                 [](const auto& taken) { return taken.partition.word; });
      next_ = 0;
      nodes_.clear();
      if (Visit(root.node, root.level, root.start).ok()) continue;
      for (const uint32_t record : nodes_) survey_.records.Clear(record);
      wrong.emplace_back(root, std::move(taken_));
    }
    if (!wrong.empty()) survey_.findings.Report("partition tree: it disagrees with the inodes");
    writing_ = true;
    for (auto& [root, taken] : wrong) {
      taken_ = std::move(taken);
      next_ = 0;
      TRY(Visit(root.node, root.level, root.start));
    }
    return {};
  }

 private:
  Result<uint32_t> NewRecord() {
    const SlotTable& table = survey_.storage.records();
    while (survey_.records.Test(free_record_)) free_record_++;
    if (!table.InRange(free_record_)) return kMetadataFull;
    TRY(FillHoles(survey_.storage.memory(), table.SlabRange(free_record_ / kSlotsPerSlab)));
    return free_record_;
  }

  // Returns the node's room.
  Result<int> Visit(VirtualAddress address, int level, uint64_t start) {
    const Error differs = Damaged("the partition tree is damaged");
    const auto stored = TRY(survey_.storage.memory().Load<PartitionNode>(address));
    PartitionNode node{};
    for (size_t child = 0; child < node.child.size(); child++) {
      const uint64_t child_start = start + child * PartitionBytes(level - 1);
      if (next_ == taken_.size() ||
          Raw(taken_[next_].partition.start()) >= child_start + PartitionBytes(level - 1)) {
        continue;
      }
      if (taken_[next_].partition.level() == level - 1) {
        node.child[child] = tree_.TakenBy(taken_[next_++].owner);
        continue;
      }
      const uint32_t record = writing_ ? TRY(NewRecord()) : stored.child[child];
      if (!survey_.storage.records().InRange(record) || survey_.records.Test(record))
        return differs;
      survey_.records.Set(record);
      nodes_.push_back(record);
      node.child[child] = record;
      node.room[child] = TRY(Visit(RecordAddress(RecordNumber{record}), level - 1, child_start));
    }
    if (writing_) {
      TRY(survey_.findings.Fix(address, node));
    } else if (node.child != stored.child || node.room != stored.room) {
      return differs;
    }
    return PartitionTree::Room(node, level);
  }

  Survey& survey_;
  const PartitionTree& tree_;
  std::vector<PartitionTree::Taken> taken_;
  size_t next_ = 0;
  std::vector<uint32_t> nodes_;
  bool writing_ = false;
  uint32_t free_record_ = 1;
};

}  // namespace

Status MendPartitionTree(Survey& survey) { return PartitionCheck(survey).Run(); }

}  // namespace mssdfs
