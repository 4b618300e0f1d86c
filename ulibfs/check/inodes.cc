#include <algorithm>

#include "ulibfs/base/clock.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

bool KnownType(uint32_t mode) { return (mode & ~(S_IFMT | 07777)) == 0 && HasKnownType(mode); }

// A slot with a mode is an inode, whatever the bitmap says.
Status FindInodes(Survey& survey) {
  Storage& storage = survey.storage;
  const auto scan = [&](uint64_t offset, MemoryZone::Extent extent) -> Status {
    const auto* slots = reinterpret_cast<const Inode*>(extent.data);
    for (uint64_t i = 0; slots != nullptr && i < extent.bytes / kSlotBytes; i++) {
      const InodeNumber number{static_cast<uint32_t>(offset / kSlotBytes + i)};
      const uint32_t mode = slots[i].cold.mode;
      if (mode == 0) continue;
      if (number != InodeNumber::kNone && KnownType(mode)) {
        survey.inodes.Set(Raw(number));
        if (TRY(storage.unsettled.Test(storage.memory, Raw(number))))
          survey.unsettled.Set(Raw(number));
        continue;
      }
      survey.findings.Report("inode {}: its mode {:#o} is of no known type", Raw(number), mode);
      TRY(survey.findings.Fix(InodeAddress(number), Inode{}));
    }
    return {};
  };
  return storage.memory.ForEachExtent(kInodeTableAddress, storage.inodes.slots() * kSlotBytes,
                                      scan);
}

Status MendRoot(Survey& survey) {
  const auto root = survey.storage.memory.Load<InodeCold>(ColdAddress(InodeNumber::kRoot));
  if (root.ok() && S_ISDIR(root->mode)) return {};
  survey.findings.Report("inode 1: the root directory is missing");
  TRY(survey.storage.memory.Reserve({survey.storage.inodes.GroupRange(0), true}));
  Inode fresh{};
  fresh.cold.mode = S_IFDIR | 0755;
  fresh.cold.links = 2;
  fresh.cold.parent = InodeNumber::kRoot;
  fresh.hot.modified = fresh.hot.changed = FileTimeNow();
  survey.inodes.Set(Raw(InodeNumber::kRoot));
  return survey.findings.Fix(InodeAddress(InodeNumber::kRoot), fresh);
}

void MendFields(Survey& survey, InodeNumber number, Inode& inode) {
  const InodeHot bare{0, 0, inode.hot.modified, inode.hot.changed, {}, {}, {}, 0, 0};
  if (IsSpecial(inode.cold.mode) && std::memcmp(&inode.hot, &bare, sizeof(bare)) != 0) {
    survey.findings.Report("inode {}: it is a special file, and has contents", Raw(number));
    inode.hot = bare;
  }
  for (Partition* partition : {&inode.hot.partition, &inode.hot.map}) {
    if (!partition->valid()) {
      survey.findings.Report("inode {}: it names a bad partition", Raw(number));
      *partition = {};
    }
    if (partition->exists()) {
      survey.partitions.push_back({*partition, number, partition == &inode.hot.map});
    }
  }
  if (inode.hot.size() > kMaxFileBytes) {
    survey.findings.Report("inode {}: its size {} is impossible", Raw(number), inode.hot.size());
    // A guess from the pages that it has, which is right unless it is sparse.
    const uint64_t stored = (uint64_t{inode.hot.memory_pages} + inode.hot.flash_pages) * kPageBytes;
    if (inode.hot.data_end > kMaxFileBytes) inode.hot.data_end = std::min(stored, kMaxFileBytes);
    if (inode.hot.min_size > kMaxFileBytes) inode.hot.min_size = 0;
  }
  const bool regular = S_ISREG(inode.cold.mode);
  // A truncate gives back its credit when the file is settled.
  const uint64_t most_credit =
      survey.unsettled.Test(Raw(number)) ? kMaxFileBytes : inode.cold.reserved_end;
  if (inode.cold.reserved_end > kMaxFileBytes ||
      (!regular && (inode.hot.flash_pages != 0 || inode.cold.flash_credit != 0)) ||
      inode.cold.flash_credit > DivideUp(most_credit, kPageBytes)) {
    survey.findings.Report("inode {}: what it has set aside is impossible", Raw(number));
    inode.cold.reserved_end = 0;
    inode.cold.flash_credit = 0;
    if (!regular) inode.hot.flash_pages = 0;
  }
  const uint32_t nameless_flags = InodeCold::kStaging | InodeCold::kLinkable;
  if ((inode.cold.flags & ~(regular && inode.cold.links == 0 ? nameless_flags : 0)) != 0) {
    survey.findings.Report("inode {}: its flags {:#x} are wrong", Raw(number), inode.cold.flags);
    inode.cold.flags = 0;
  }
}

// Whether an inode's own count agrees with what is in the partition that it names.
Result<bool> Plausible(const Survey& survey, const OwnedPartition& claim) {
  const auto hot = TRY(survey.storage.memory.Load<InodeHot>(InodeAddress(claim.owner)));
  const uint64_t backed =
      TRY(survey.storage.memory.BackedBytes(claim.partition.start(), claim.partition.bytes()));
  return claim.is_map ? backed != 0 : backed == hot.memory_pages * kPageBytes;
}

Status SeparatePartitions(Survey& survey) {
  std::vector<OwnedPartition>& claims = survey.partitions;
  std::stable_sort(claims.begin(), claims.end(), [](const auto& a, const auto& b) {
    // A larger one comes before those that start where it does.
    return (a.partition.word ^ (kPageBytes - 1)) < (b.partition.word ^ (kPageBytes - 1));
  });
  size_t kept = 0;
  bool last_is_plausible = false;  // as far as is known
  for (size_t i = 0; i < claims.size(); i++) {
    const Partition last = kept == 0 ? Partition{} : claims[kept - 1].partition;
    if (claims[i].partition.start() >= last.start() + last.bytes()) {
      claims[kept++] = claims[i];
      last_is_plausible = false;
      continue;
    }
    if (!last_is_plausible) last_is_plausible = TRY(Plausible(survey, claims[kept - 1]));
    if (!last_is_plausible) std::swap(claims[i], claims[kept - 1]);
    const OwnedPartition& loser = claims[i];
    survey.findings.Report("inode {}: its partition overlaps that of inode {}", Raw(loser.owner),
                           Raw(claims[kept - 1].owner));
    const uint64_t field = loser.is_map ? offsetof(InodeHot, map) : offsetof(InodeHot, partition);
    TRY(survey.findings.Fix(InodeAddress(loser.owner) + field, Partition{}));
  }
  claims.resize(kept);
  return {};
}

}  // namespace

Status Survey::ForEachInode(FunctionRef<Status(InodeNumber, Inode&)> visit) {
  for (uint32_t raw = 1; raw < inodes.limit(); raw++) {
    if (!inodes.Test(raw)) continue;
    const InodeNumber number{raw};
    const Inode before = *TRY(storage.LocateInode(number));
    Inode inode = before;
    TRY(visit(number, inode));
    if (std::memcmp(&inode, &before, sizeof(inode)) != 0) {
      TRY(findings.Fix(InodeAddress(number), inode));
    }
  }
  return {};
}

Status SurveyInodes(Survey& survey) {
  TRY(MendRoot(survey));
  TRY(FindInodes(survey));
  TRY(survey.ForEachInode([&](InodeNumber number, Inode& inode) -> Status {
    MendFields(survey, number, inode);
    return {};
  }));
  return SeparatePartitions(survey);
}

Status ReleaseStrayMemory(Survey& survey) {
  Storage& storage = survey.storage;
  uint64_t at = 0;
  const auto skip_to = [&](VirtualRange owned) -> Status {
    const VirtualRange gap{VirtualAddress{at}, Raw(owned.start) - at};
    at = Raw(owned.start) + owned.bytes;
    const uint64_t stray = TRY(storage.memory.BackedBytes(gap.start, gap.bytes));
    if (stray == 0) return {};
    survey.findings.Report(
        "partitions: {} bytes of memory after virtual address {:#x} have no owner", stray,
        Raw(gap.start));
    return storage.memory.Release(gap);
  };
  const auto [head, bitmaps, journal] = storage.layout.fixed_ranges();
  const uint64_t table_bytes = storage.layout.slots * kSlotBytes;
  for (const VirtualRange range : {head, bitmaps, VirtualRange{kInodeTableAddress, table_bytes},
                                   VirtualRange{kRecordTableAddress, table_bytes}, journal}) {
    TRY(skip_to(range));
  }
  for (const OwnedPartition& owned : survey.partitions) TRY(skip_to(owned.partition.range()));
  return skip_to({VirtualAddress{kVirtualBytes}, 0});
}

}  // namespace mssdfs
