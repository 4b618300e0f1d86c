#include "ulibfs/check/fsck.h"

#include "ulibfs/base/failure.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/check/repair/lost_label.h"
#include "ulibfs/check/repair/repair.h"
#include "ulibfs/check/repair/undo.h"
#include "ulibfs/check/snapshots.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/snapshots/catalog.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

Status CarryOut(const std::string& volume, const FsckOptions& options, Device& device,
                const Repair& repair, FsckListener& listener) {
  if (repair.outcome().groundwork.changes_table) TRY(device.memory->WritableMedia());
  if (!options.keep_undo) return repair.Apply(device);
  const Result<std::string> saved =
      options.undo_path.empty()
          ? SaveUndoFileBeside(repair.undo(), volume, device.memory->persistence().durability())
          : SaveUndoFile(repair.undo(), options.undo_path);
  if (!saved.ok()) {
    return ErrorOf(saved.code(), "{}; name another with --undo-file, or do without by --no-undo",
                   Describe(saved.error()));
  }
  listener.OnUndoFile(*saved);
  return repair.Apply(device);
}

Result<FsckVerdict> FsckLiveFiles(Device& device, const std::string& volume,
                                  const FsckOptions& options, FsckListener& listener) {
  TRY(CheckPairingIfSound(device));
  if (options.repair && options.force && TRY(EraseLostLabel(device)))
    listener.OnProblem(
        "the block zone's first page is destroyed, and with it any list of snapshots");
  if (options.repair && options.force && IdentifyVolume(device).ok() &&
      TRY(DropUnlistableSnapshots(*device.block)))
    listener.OnProblem("the list of snapshots is damaged, so they are all given up");
  // The trial on a copy also keeps repair away from what is no volume of ours.
  const Repair repair =
      TRY(Repair::Plan(device, options.repair && options.keep_undo ? Repair::Undoing::kPrepare
                                                                   : Repair::Undoing::kNo));
  if (repair.outcome().problems.empty()) return FsckVerdict::kClean;
  for (const std::string& problem : repair.outcome().problems) listener.OnProblem(problem);
  for (const Loss& loss : repair.outcome().losses) listener.OnLoss(loss);

  if (repair.poisoned_pages() != 0) {
    listener.OnProblem(
        fmt::format("the device has lost {} pages: clear them with `ndctl clear-errors` and then "
                    "repair, or roll back to a snapshot",
                    repair.poisoned_pages()));
    return FsckVerdict::kProblemsLeft;
  }
  if (!repair.objection().empty() && !(options.repair && options.force)) {
    listener.OnProblem(fmt::format("the repair needs --force: {}", repair.objection()));
    return FsckVerdict::kNeedsForce;
  }
  if (!options.repair) return FsckVerdict::kProblemsLeft;
  if (const Status done = CarryOut(volume, options, device, repair, listener); !done.ok()) {
    listener.OnProblem(fmt::format("not repaired: {}", Describe(done.error())));
    return FsckVerdict::kProblemsLeft;
  }
  VolumeCopy copy = TRY(TRY(VolumeCopier::Of(device)).Copy());
  const Problems left = TRY(MendDevice(copy.device));
  for (const std::string& problem : left) listener.OnProblem("still wrong: " + problem);
  return left.empty() ? FsckVerdict::kRepaired : FsckVerdict::kProblemsLeft;
}

FsckVerdict AddProblems(FsckVerdict verdict, const Problems& problems, FsckListener& listener) {
  for (const std::string& problem : problems) listener.OnProblem(problem);
  return problems.empty() || verdict == FsckVerdict::kNeedsForce ? verdict
                                                                 : FsckVerdict::kProblemsLeft;
}

Result<FsckVerdict> FsckPairedZones(const std::string& volume, const FsckOptions& options,
                                    FsckListener& listener) {
  Device device = TRY(OpenDevice(volume, options.repair ? ZoneFile::Access::kExclusive
                                                        : ZoneFile::Access::kExclusiveReadOnly));
  const FsckVerdict verdict = TRY(FsckLiveFiles(device, volume, options, listener));
  // A label that is still damaged has been reported.
  if (!CheckSuperblock(TRY(ReadLabel(*device.block)), "the label").ok()) return verdict;
  return AddProblems(verdict, TRY(CheckSnapshots(*device.block)), listener);
}

Result<FsckVerdict> FsckSnapshot(const SnapshotPath& path, const FsckOptions& options,
                                 FsckListener& listener) {
  if (options.repair) return kReadOnly;
  const Device device = TRY(OpenBlockZone(path.volume, ZoneFile::Access::kSnapshots));
  TRY(device.block_file.HoldSnapshot(TRY(TRY(Catalog::Read(*device.block)).Find(path.name)).id));
  return AddProblems(FsckVerdict::kClean, TRY(CheckSnapshot(*device.block, path.name)), listener);
}

}  // namespace

Result<FsckVerdict> Fsck(const std::string& volume, const FsckOptions& options,
                         FsckListener& listener) {
  if (const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(volume))
    return FsckSnapshot(*snapshot, options, listener);
  std::optional<std::string> mismatch;
  if (options.accept_zones) mismatch = TRY(AcceptZones(volume));
  if (mismatch) listener.OnProblem(*mismatch);
  const FsckVerdict verdict = TRY(FsckPairedZones(volume, options, listener));
  return mismatch && verdict == FsckVerdict::kClean ? FsckVerdict::kRepaired : verdict;
}

Status UndoRepair(const std::string& volume, const std::string& undo_path) {
  const UndoRecord record = TRY(LoadUndoFile(undo_path));
  Device device = TRY(OpenDevice(volume, ZoneFile::Access::kExclusive));
  return Undo(device, record);
}

}  // namespace mssdfs
