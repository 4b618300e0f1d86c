#include <algorithm>

#include "ulibfs/check/expectations.h"
#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

// A larger partition comes before those that start where it does.
uint64_t OrderOf(Partition partition) { return partition.word ^ (kPageBytes - 1); }

bool IsInside(Partition inner, Partition outer) {
  return inner.start() >= outer.start() &&
         inner.start() + inner.bytes() <= outer.start() + outer.bytes();
}

// The inodes say which partition is whose, and the partition tree says which are taken. Where the
// two disagree, the memory in each partition shows who is right.
class PartitionOwners {
 public:
  explicit PartitionOwners(Survey& survey)
      : survey_(survey), storage_(survey.storage), claims_(survey.partitions) {}

  Status Run() {
    SortClaims();
    BitSet nodes;
    for (const PartitionTree::Place& root : storage_.partitions().Roots())
      ReadTree(root.node, root.level, root.start, nodes);
    const auto same = [](const OwnedPartition& claim, Partition taken) {
      return claim.partition.word == taken.word;
    };
    if (std::equal(claims_.begin(), claims_.end(), taken_.begin(), taken_.end(), same)) return {};
    TRY(ReturnUnowned());
    return Separate();
  }

 private:
  void SortClaims() {
    std::erase_if(claims_, [](const OwnedPartition& claim) { return !claim.partition.exists(); });
    std::stable_sort(claims_.begin(), claims_.end(), [](const auto& a, const auto& b) {
      return OrderOf(a.partition) < OrderOf(b.partition);
    });
  }

  // Fills taken_, in order, from as much of the tree as can be read.
  void ReadTree(VirtualAddress address, int level, uint64_t start, BitSet& nodes) {
    const auto node = storage_.memory().Load<PartitionNode>(address);
    for (size_t i = 0; node.ok() && i < node->child.size(); i++) {
      const uint32_t child = node->child[i];
      const uint64_t child_start = start + i * PartitionBytes(level - 1);
      const Partition partition = Partition::At(VirtualAddress{child_start}, level - 1);
      if (PartitionNode::IsTaken(child) && storage_.partitions().MayBeOwned(partition))
        taken_.push_back(partition);
      if (level > 1 && storage_.records().InRange(child) && !nodes.Test(child)) {
        nodes.Set(child);
        ReadTree(RecordAddress(RecordNumber{child}), level - 1, child_start, nodes);
      }
    }
  }

  bool IsTaken(Partition partition) const {
    return std::binary_search(taken_.begin(), taken_.end(), partition,
                              [](auto a, auto b) { return OrderOf(a) < OrderOf(b); });
  }

  // How well the memory in a partition suits the claim's owner. From kStrongEvidence on, it fits.
  Result<int> Fit(const OwnedPartition& claim, Partition partition) const {
    const Inode inode = TRY(LoadRawInode(storage_, claim.owner));
    const uint64_t backed = TRY(MeasureStored(storage_.memory(), partition.range())).count;
    if (backed == 0) return 0;
    const PageRole role = claim.is_map ? RoleOfMap(inode) : RoleOfPartition(inode);
    const bool counted = claim.is_map || backed == inode.hot.memory_pages * kPageBytes ||
                         survey_.unsettled.Test(Raw(claim.owner));
    const uint64_t offset =
        role == PageRole::kData ? AlignDown(SubtractOrZero(inode.hot.data_end, 1), kPageBytes) : 0;
    const int fit = counted ? kStrongEvidence : 0;
    const VirtualRange page{partition.start() + offset, kPageBytes};
    if (offset >= partition.bytes() || TRY(MeasureStored(storage_.memory(), page)).count == 0)
      return fit;
    alignas(kLineBytes) std::array<std::byte, kPageBytes> content;
    TRY(storage_.memory().ReadMetadata(page.start, content.data(), kPageBytes));
    return fit + WeighContent(storage_, role, claim.owner, offset, content.data());
  }

  Status Store(const OwnedPartition& claim) {
    const uint64_t field = claim.is_map ? offsetof(InodeHot, map) : offsetof(InodeHot, partition);
    return survey_.findings.Fix(InodeAddress(claim.owner) + field, claim.partition);
  }

  void NoteTie(InodeNumber a, InodeNumber b) {
    for (const InodeNumber inode : {a, b}) {
      survey_.findings.Note({Loss::Fate::kChanged, inode,
                             "it and another file name the same memory, and either may be right"});
    }
  }

  // The taken partitions that have memory, in which no claim fits.
  Result<std::vector<Partition>> FindUnowned() const {
    std::vector<Partition> unowned;
    auto claim = claims_.begin();
    for (const Partition taken : taken_) {
      while (claim != claims_.end() && OrderOf(claim->partition) < OrderOf(taken)) ++claim;
      bool owned = false;
      for (auto in = claim; !owned && in != claims_.end() && IsInside(in->partition, taken); ++in) {
        owned = in->partition.word == taken.word || TRY(Fit(*in, in->partition)) >= kStrongEvidence;
      }
      if (!owned && TRY(MeasureStored(storage_.memory(), taken.range())).count != 0) {
        unowned.push_back(taken);
      }
    }
    return unowned;
  }

  // A claim that may be the damaged one, and how well the partition that it names suits it.
  struct Seeker {
    size_t claim;
    int fit;
  };

  // Those that share a partition, name one that is not taken, or need one and name none.
  Result<std::vector<Seeker>> FindSeekers() {
    std::vector<Seeker> seekers;
    const auto names = [&](size_t i, Partition partition) {
      return i < claims_.size() && claims_[i].partition.word == partition.word;
    };
    for (size_t i = 0; i < claims_.size(); i++) {
      const Partition partition = claims_[i].partition;
      if (!IsTaken(partition)) {
        seekers.push_back({i, 0});
      } else if (names(i - 1, partition) || names(i + 1, partition)) {
        seekers.push_back({i, TRY(Fit(claims_[i], partition))});
      }
    }
    TRY(survey_.ForEachInode([&](InodeNumber number, const Inode& inode) {
      const InodeHot& hot = inode.hot;
      const auto seek = [&](OwnedPartition claim) {
        seekers.push_back({claims_.size(), 0});
        claims_.push_back(claim);
      };
      if (!hot.partition.exists() && hot.memory_pages != 0) seek({{}, number, /*is_map=*/false});
      if (hot.map.word == 0 && hot.flash_pages != 0 && hot.data_end > kBlockBytes) {
        seek({{}, number, /*is_map=*/true});
      }
      return Status();
    }));
    return seekers;
  }

  // Gives each unowned partition to the claim that gains most by it.
  Status ReturnUnowned() {
    const std::vector<Partition> unowned = TRY(FindUnowned());
    if (unowned.empty()) return {};
    std::vector<Seeker> seekers = TRY(FindSeekers());
    for (const Partition partition : unowned) {
      std::vector<std::pair<int, size_t>> gains;
      for (size_t i = 0; i < seekers.size(); i++) {
        const int fit = TRY(Fit(claims_[seekers[i].claim], partition));
        if (fit >= kStrongEvidence) gains.emplace_back(fit - seekers[i].fit, i);
      }
      std::sort(gains.rbegin(), gains.rend());
      if (gains.empty() || gains[0].first < 0) continue;
      OwnedPartition& claim = claims_[seekers[gains[0].second].claim];
      if (gains.size() > 1 && gains[1].first == gains[0].first) {
        NoteTie(claim.owner, claims_[seekers[gains[1].second].claim].owner);
      }
      survey_.findings.Report("inode {}: its partition is the one at virtual address {:#x}",
                              Raw(claim.owner), Raw(partition.start()));
      claim.partition = partition;
      TRY(Store(claim));
      seekers.erase(seekers.begin() + static_cast<ptrdiff_t>(gains[0].second));
    }
    SortClaims();
    return {};
  }

  Result<int> Rank(const OwnedPartition& claim) const {
    return TRY(Fit(claim, claim.partition)) + (IsTaken(claim.partition) ? 2 * kStrongEvidence : 0) -
           (survey_.inode_marks.Refutes(Raw(claim.owner)) ? 4 * kStrongEvidence : 0);
  }

  // Of two claims that overlap, the less plausible gives way.
  Status Separate() {
    size_t kept = 0;
    for (size_t i = 0; i < claims_.size(); i++) {
      const Partition last = kept == 0 ? Partition{} : claims_[kept - 1].partition;
      if (claims_[i].partition.start() >= last.start() + last.bytes()) {
        claims_[kept++] = claims_[i];
        continue;
      }
      const int lead = TRY(Rank(claims_[kept - 1])) - TRY(Rank(claims_[i]));
      if (lead < 0) std::swap(claims_[i], claims_[kept - 1]);
      OwnedPartition& loser = claims_[i];
      if (lead == 0) NoteTie(loser.owner, claims_[kept - 1].owner);
      survey_.findings.Report("inode {}: its partition overlaps that of inode {}", Raw(loser.owner),
                              Raw(claims_[kept - 1].owner));
      loser.partition = {};
      TRY(Store(loser));
    }
    claims_.resize(kept);
    return {};
  }

  Survey& survey_;
  Storage& storage_;
  std::vector<OwnedPartition>& claims_;
  std::vector<Partition> taken_;
};

}  // namespace

Status AssignPartitions(Survey& survey) { return PartitionOwners(survey).Run(); }

Status ReleaseGaps(MemoryZone& memory, Findings& findings, Interval space,
                   std::span<const VirtualRange> owned) {
  uint64_t at = space.begin;
  const auto skip = [&](VirtualRange next) -> Status {
    const VirtualRange gap{VirtualAddress{at}, Raw(next.start) - at};
    at = Raw(next.start) + next.bytes;
    const uint64_t stray = TRY(memory.BackedBytes(gap.start, gap.bytes));
    if (stray == 0) return {};
    findings.Report("partitions: {} bytes of memory after virtual address {:#x} have no owner",
                    stray, Raw(gap.start));
    return memory.Release(gap);
  };
  for (const VirtualRange range : owned) TRY(skip(range));
  return skip({VirtualAddress{space.end}, 0});
}

Status ReleaseStrayMemory(Survey& survey) {
  std::vector<VirtualRange> owned;
  owned.reserve(survey.partitions.size());
  for (const OwnedPartition& claim : survey.partitions) owned.push_back(claim.partition.range());
  const auto files = static_cast<ptrdiff_t>(owned.size());
  for (const VirtualRange range : survey.storage.layout().fixed_ranges()) {
    if (Raw(range.start) >= kMaxFileBytes) owned.push_back(range);
  }
  std::ranges::inplace_merge(owned, owned.begin() + files, {}, &VirtualRange::start);
  return ReleaseGaps(survey.storage.memory(), survey.findings, {kMaxFileBytes, kVirtualBytes},
                     owned);
}

}  // namespace mssdfs
