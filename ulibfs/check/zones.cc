#include <algorithm>
#include <cstring>
#include <utility>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/page_table/page_table.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/stamps.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

bool HasRootDirectory(const MemoryZone& memory) {
  const auto root = memory.Load<InodeCold>(ColdAddress(InodeNumber::kRoot));
  return root.ok() && S_ISDIR(root->mode) && root->parent == InodeNumber::kRoot;
}

// The error that mount gives is also the reason why fsck cannot help.
Error CannotCheck(Device& device) {
  const Result<Superblock> identified = IdentifyVolume(device);
  return identified.ok() ? Damaged("the volume's two labels disagree") : identified.error();
}

// A stamp that was lost with its page cannot be compared. It is replaced before the superblock
// beside it, lest a power cut leave two sound zones that seem not to belong together.
Status RestoreStamps(Stamps& stamps) {
  return stamps.Compare().ok() ? Status() : stamps.Advance(StampState::kUnmounted, stamps.home());
}

Status MendLabelStamp(Device& device, Findings& findings, const Superblock& superblock) {
  Stamps stamps = TRY(Stamps::Read(*device.memory, *device.block, superblock));
  if (!stamps.damaged()) return {};
  findings.Report("superblock: the stamp in the block zone is damaged");
  return RestoreStamps(stamps);
}

Status MendLabel(Device& device, Findings& findings, const Superblock& label,
                 const Superblock& superblock) {
  if (std::memcmp(&label, &superblock, sizeof(label)) == 0) return {};
  // With no trace of this volume there, the page may be the start of another disk or image.
  const auto after_first_line = [](const Superblock& copy) {
    return std::as_bytes(std::span(&copy, 1)).subspan(kLineBytes);
  };
  if (label.magic != kSuperblockMagic && label.uuid != superblock.uuid &&
      !std::ranges::equal(after_first_line(label), after_first_line(superblock)) &&
      !TRY(LabelIsBlank(*device.block))) {
    return CannotCheck(device);
  }
  findings.Report("superblock: the copy in the block zone is damaged");
  Stamps stamps = TRY(Stamps::Read(*device.memory, *device.block, superblock));
  if (stamps.value() == 0) TRY(RestoreStamps(stamps));
  return WriteLabel(*device.block, superblock, Site::kLabelFlush);
}

// A later version's, rather than one whose version field was hit.
bool IsNewer(const Superblock& copy, const Status& checked) {
  return checked.code() == EPROTONOSUPPORT && copy.checksum == ChecksumOf(copy);
}

// One word says that the page table has grown, and without it the header still looks sound.
bool HasLostGrowth(const MemoryZone& memory, const Superblock& label) {
  if (label.memory_zone_bytes == memory.bytes() ||
      WithoutGrowth(label).memory_zone_bytes != memory.bytes())
    return false;
  const Result<Superblock> stored = ReadSuperblock(memory);
  return stored.ok() && *stored == label;
}

// The superblock's page has been found again, so its stamp can be compared after all.
Status CheckFoundStamp(Device& device, Findings& findings, const Superblock& superblock) {
  const Superblock stored = TRY(ReadSuperblock(*device.memory));
  if (std::memcmp(&stored, &superblock, sizeof(stored)) != 0) return {};
  // Mount looks for the superblock before it replays the page table's log.
  if (!std::exchange(findings.table_damaged, true)) {
    findings.Report("page table: the superblock is found only once its log has been replayed");
  }
  TRY(MendLabelStamp(device, findings, superblock));
  const Status paired = TRY(Stamps::Read(*device.memory, *device.block, superblock)).Compare();
  if (paired.code() != ESTALE) return {};
  return ErrorOf(ESTALE, "the zones do not belong together: {}", Describe(paired.error()));
}

}  // namespace

Result<Superblock> MendZones(Device& device, Findings& findings, const Groundwork& groundwork,
                             FunctionRef<Status(const Superblock&)> mend_table) {
  MemoryZone& memory = *device.memory;
  const Superblock label = TRY(ReadLabelOfWholeVolume(*device.block));
  const Status label_checked = CheckSuperblock(label, "the label");
  if (IsNewer(label, label_checked)) return CannotCheck(device);

  const bool opened = memory.Open().ok() && !HasLostGrowth(memory, label);
  if (!opened) {
    if (!label_checked.ok() || label.memory_zone_bytes > memory.media().size()) {
      return CannotCheck(device);
    }
    findings.Report("page table: its header is damaged");
    findings.table_damaged = true;
    TRY(RestoreTableHeader(memory, label));
  }
  const Result<Superblock> read = ReadSuperblock(memory);
  const Superblock stored = read.ok() ? *read : Superblock{};
  const Status checked = CheckSuperblock(stored, "the superblock");
  if (!opened && !checked.ok() && !HasRootDirectory(memory)) {
    return Error{EINVAL, "the memory zone is empty or foreign, though the block zone is formatted"};
  }
  const bool half_grown = IsHalfGrown(stored, label);
  const Superblock& superblock = checked.ok() && !half_grown ? stored : label;
  if (IsNewer(stored, checked) || (!checked.ok() && !label_checked.ok()) ||
      (label_checked.ok() && label.uuid != superblock.uuid) ||
      (superblock.memory_zone_bytes != memory.bytes() &&
       !(half_grown && stored.memory_zone_bytes == memory.bytes())) ||
      superblock.memory_zone_bytes > memory.media().size() ||
      superblock.block_zone_bytes > device.block->bytes()) {
    return CannotCheck(device);
  }
  TRY(MendLabel(device, findings, label, superblock));
  if (checked.ok()) TRY(MendLabelStamp(device, findings, superblock));
  TRY(RecoverTable(memory, findings, groundwork.finish_task));
  TRY(mend_table(superblock));
  if (!checked.ok()) TRY(CheckFoundStamp(device, findings, superblock));
  return superblock;
}

Status MendSuperblock(Storage& storage, Findings& findings) {
  if (CheckSuperblock(TRY(ReadSuperblock(storage.memory())), "the superblock").ok())
    TRY(FinishGrowth(storage));
  const Superblock stored = TRY(ReadSuperblock(storage.memory()));
  if (std::memcmp(&stored, &storage.superblock(), sizeof(stored)) != 0) {
    findings.Report("superblock: it is damaged, and its copy in the block zone is sound");
    Stamps stamps = TRY(Stamps::Read(storage.memory(), storage.block(), storage.superblock()));
    TRY(RestoreStamps(stamps));
    TRY(findings.Fix(kSuperblockAddress, storage.superblock()));
  }
  return {};
}

}  // namespace mssdfs
