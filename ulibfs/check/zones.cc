#include <algorithm>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/space/stamps.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

void ReportTableProblem(void* context, ppt_problem problem, uint64_t where) {
  Findings& findings = *static_cast<Findings*>(context);
  const uint64_t address = where * kPageBytes;
  switch (problem) {
    case PPT_PROBLEM_BAD_ENTRY:
      return findings.Report("page table: a bad entry at virtual address {:#x}", address);
    case PPT_PROBLEM_SHARED_PAGE:
      return findings.Report("page table: virtual address {:#x} has a page that is in use",
                             address);
    case PPT_PROBLEM_EMPTY_TABLE:
      return findings.Report("page table: an empty table at virtual address {:#x}", address);
    case PPT_PROBLEM_BITMAP:
      return findings.Report("page table: the allocation bitmap is wrong from page {}", where);
    case PPT_PROBLEM_FREE_COUNT:
      return findings.Report("page table: the count of free pages should be {}", where);
  }
}

Status MendTable(MemoryZone& memory, Findings& findings) {
  if (!memory.Recover().ok()) {
    findings.Report("page table: its log or its unfinished operation is damaged");
    TRY(memory.RestoreHeader(memory.bytes()));
  }
  std::vector<uint64_t> seen(memory.bytes() / kPageBytes / 64);
  return memory.MendTable({seen.data(), true, ReportTableProblem, &findings});
}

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
  if (label.magic != kSuperblockMagic && label.uuid != superblock.uuid &&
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

Status Zero(Survey& survey, VirtualAddress address, uint64_t bytes) {
  MemoryZone& memory = survey.storage.memory;
  TRY(memory.ZeroBacked(address, bytes, Site::kJournalApplyFlush));
  memory.persistence().Fence(Site::kJournalApplyFence);
  return {};
}

}  // namespace

Result<Superblock> MendZones(Device& device, Findings& findings) {
  MemoryZone& memory = *device.memory;
  const Superblock label = TRY(ReadLabel(*device.block));
  const Status label_checked = CheckSuperblock(label, "the label");
  if (IsNewer(label, label_checked)) return CannotCheck(device);

  const bool opened = memory.Open().ok();
  if (!opened) {
    if (!label_checked.ok() || label.memory_zone_bytes > memory.media().size()) {
      return CannotCheck(device);
    }
    findings.Report("page table: its header is damaged");
    TRY(memory.RestoreHeader(label.memory_zone_bytes));
  }
  const Result<Superblock> read = ReadSuperblock(memory);
  const Superblock stored = read.ok() ? *read : Superblock{};
  const Status checked = CheckSuperblock(stored, "the superblock");
  if (!opened && !checked.ok() && !HasRootDirectory(memory)) {
    return Error{EINVAL, "the memory zone is empty or foreign, though the block zone is formatted"};
  }
  const Superblock& superblock = checked.ok() ? stored : label;
  if (IsNewer(stored, checked) || (!checked.ok() && !label_checked.ok()) ||
      (label_checked.ok() && label.uuid != superblock.uuid) ||
      superblock.memory_zone_bytes != memory.bytes() ||
      superblock.block_zone_bytes > device.block->bytes()) {
    return CannotCheck(device);
  }
  TRY(MendLabel(device, findings, label, superblock));
  if (checked.ok()) TRY(MendLabelStamp(device, findings, superblock));
  TRY(MendTable(memory, findings));
  return superblock;
}

Status MendLogs(Survey& survey) {
  Storage& storage = survey.storage;
  Findings& findings = survey.findings;
  for (const VirtualRange range : storage.layout.fixed_ranges()) {
    if (TRY(storage.memory.Reserve({range, true})) != 0) {
      findings.Report("fixed metadata: pages are missing from virtual address {:#x} on",
                      Raw(range.start));
    }
  }
  const Superblock stored = TRY(ReadSuperblock(storage.memory));
  if (std::memcmp(&stored, &storage.superblock, sizeof(stored)) != 0) {
    findings.Report("superblock: it is damaged, and its copy in the block zone is sound");
    Stamps stamps = TRY(Stamps::Read(storage.memory, storage.block, storage.superblock));
    TRY(RestoreStamps(stamps));
    TRY(findings.Fix(kSuperblockAddress, storage.superblock));
  }
  if (const Status replayed = storage.journal.Recover(); !replayed.ok()) {
    findings.Report("journal: {}", Describe(replayed.error()));
    TRY(Zero(survey, kJournalAddress, sizeof(JournalHeader)));
    TRY(Zero(survey, kClaimsAddress, kPageBytes));
    TRY(storage.journal.Recover());
  }
  if (const Status replayed = storage.overwrites.Recover(); !replayed.ok()) {
    findings.Report("overwrite log: {}", Describe(replayed.error()));
    TRY(Zero(survey, kLanesAddress, kLanes * kLaneBytes));
  }
  return {};
}

}  // namespace mssdfs
