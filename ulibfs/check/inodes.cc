#include <dirent.h>

#include <algorithm>
#include <map>

#include "ulibfs/base/clock.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

bool KnownType(uint32_t mode) { return (mode & ~(S_IFMT | 07777)) == 0 && HasKnownType(mode); }

// Whether the other fields are those of the type that the mode gives.
bool SuitsItsType(const Storage& storage, const Inode& inode) {
  const uint32_t mode = inode.cold.mode;
  const InodeHot& hot = inode.hot;
  if (!KnownType(mode)) return false;
  if (S_ISDIR(mode)) return inode.cold.parent != InodeNumber::kNone;
  if (inode.cold.parent != InodeNumber::kNone && inode.cold.flags == 0) return false;
  if (S_ISLNK(mode)) return LoadLinkTarget(storage, hot).ok();
  if (S_ISREG(mode)) return hot.first_block.word == 0 || hot.first_block.word > UINT32_MAX;
  return hot.size() == 0 && !hot.partition.exists();
}

// A directory entry has the type too, which saves an inode whose mode was hit.
Status MendTypes(Survey& survey) {
  Storage& storage = survey.storage;
  std::map<InodeNumber, uint32_t> types;
  std::vector<InodeNumber> directories;
  TRY(ForEachInodeSlot(storage, [&](InodeNumber number, const Inode& inode) {
    if (inode.cold.mode == 0 && !survey.inode_marks.bits.Test(Raw(number))) return Status();
    if (inode.hot.changed == 0 || !CheckHot(inode.hot).ok()) return Status();
    if (inode.cold.parent != InodeNumber::kNone) directories.push_back(number);
    if (!SuitsItsType(storage, inode)) types[number] = number == InodeNumber::kRoot ? S_IFDIR : 0;
    return Status();
  }));
  if (types.empty()) return {};
  for (const InodeNumber directory : directories) {
    TRY(ScanEntries(storage, directory, [&](const DirectoryLine& entry, uint32_t /*line*/) {
      const auto found = types.find(entry.inode);
      if (found != types.end() && found->second == 0) found->second = DTTOIF(entry.type);
    }));
  }
  for (const auto& [number, type] : types) {
    const uint32_t mode = TRY(storage.memory().Load<InodeCold>(ColdAddress(number))).mode;
    if (number == InodeNumber::kNone || !KnownType(type) ||
        (KnownType(mode) && (mode & S_IFMT) == type)) {
      continue;
    }
    survey.findings.Report("inode {}: its mode {:#o} is of {} type", Raw(number), mode,
                           KnownType(mode) ? "the wrong" : "no known");
    survey.findings.Note({Loss::Fate::kSuspect, number, "its permissions may be wrong"});
    TRY(survey.findings.Fix(ColdAddress(number) + offsetof(InodeCold, mode), type | (mode & 0777)));
  }
  return {};
}

// A slot with a mode is an inode, whatever the bitmap says.
Status FindInodes(Survey& survey) {
  Storage& storage = survey.storage;
  return ForEachInodeSlot(storage, [&](InodeNumber number, const Inode& inode) -> Status {
    const uint32_t mode = inode.cold.mode;
    if (mode == 0) return {};
    if (number != InodeNumber::kNone && KnownType(mode)) {
      survey.inodes.Set(Raw(number));
      if (TRY(storage.inodes().IsUnsettled(number))) {
        survey.unsettled.Set(Raw(number));
      }
      return {};
    }
    survey.findings.Report("inode {}: its mode {:#o} is of no known type", Raw(number), mode);
    return survey.findings.Fix(InodeAddress(number), Inode{});
  });
}

// The bitmap remembers inodes that are gone, even if their directories are gone too.
void NoteVanished(Survey& survey) {
  const Marks& marks = survey.inode_marks;
  // It marks slot 0 as well.
  if (!marks.trusted || marks.bits.count() <= survey.inodes.count() + 1) return;
  marks.bits.ForEach([&](uint64_t number) {
    if (number == 0 || survey.inodes.Test(number)) return;
    survey.findings.Note(
        {Loss::Fate::kLost, InodeNumber{static_cast<uint32_t>(number)}, "its inode is destroyed"});
  });
}

Status MendRoot(Survey& survey) {
  const auto root = survey.storage.memory().Load<InodeCold>(ColdAddress(InodeNumber::kRoot));
  if (root.ok() && S_ISDIR(root->mode) && KnownType(root->mode)) return {};
  survey.findings.Report("inode 1: the root directory is missing");
  survey.findings.Note({Loss::Fate::kChanged, InodeNumber::kRoot, "all its entries are lost"});
  TRY(FillHoles(survey.storage.memory(), survey.storage.inodes().raw_slots().SlabRange(0)));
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
    if (partition == &inode.hot.map && IsSmallMap(*partition) && S_ISREG(inode.cold.mode) &&
        survey.storage.layout().has_groups) {
      continue;
    }
    if (!survey.storage.partitions().MayBeOwned(*partition)) {
      survey.findings.Report("inode {}: it names a bad partition", Raw(number));
      *partition = {};
    }
    if (partition->exists()) {
      survey.partitions.push_back({*partition, number, partition == &inode.hot.map});
    }
  }
  if (inode.hot.size() > kMaxFileBytes) {
    survey.findings.Report("inode {}: its size {} is impossible", Raw(number), inode.hot.size());
    survey.findings.Note({Loss::Fate::kChanged, number, "its size is a guess"});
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

}  // namespace

Status Survey::ForEachInode(FunctionRef<Status(InodeNumber, Inode&)> visit) {
  // A page is read at once, and again after anything has been mended.
  std::array<Inode, kSlotsPerPage> page;
  std::pair<uint64_t, uint64_t> read{UINT64_MAX, 0};
  for (uint64_t raw = inodes.Next(1); raw < inodes.limit(); raw = inodes.Next(raw + 1)) {
    const InodeNumber number{static_cast<uint32_t>(raw)};
    const std::pair wanted{raw / kSlotsPerPage, findings.activity()};
    if (std::exchange(read, wanted) != wanted) {
      const VirtualAddress start{AlignDown(Raw(InodeAddress(number)), kPageBytes)};
      TRY(storage.memory().ReadMetadata(start, page.data(), sizeof(page)));
    }
    const Inode& before = page[raw % kSlotsPerPage];
    Inode inode = before;
    TRY(visit(number, inode));
    if (std::memcmp(&inode, &before, sizeof(inode)) != 0) {
      TRY(findings.Fix(InodeAddress(number), inode));
    }
  }
  return {};
}

Status SurveyInodes(Survey& survey) {
  TRY(MendTypes(survey));
  TRY(MendRoot(survey));
  TRY(FindInodes(survey));
  NoteVanished(survey);
  return survey.ForEachInode([&](InodeNumber number, Inode& inode) -> Status {
    MendFields(survey, number, inode);
    return {};
  });
}

}  // namespace mssdfs
