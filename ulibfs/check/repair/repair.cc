#include "ulibfs/check/repair/repair.h"

#include <fmt/core.h>

#include "ulibfs/check/copies.h"

namespace mssdfs {
namespace {

struct Attempt {
  VolumeCopy copy;
  Mended mended;
};

Result<Attempt> MendCopy(const VolumeCopier& copier, Groundwork groundwork) {
  Attempt attempt{TRY(copier.Copy()), {}};
  attempt.mended = TRY(Mend(attempt.copy.device, std::move(groundwork)));
  return attempt;
}

// Damage can make up an unfinished operation, and finishing that would destroy sound files.
Result<Attempt> MendWithLeastLoss(const VolumeCopier& copier) {
  Attempt usual = TRY(MendCopy(copier, {}));
  if (usual.mended.losses.empty()) return usual;
  Groundwork groundwork;
  groundwork.finish_task = false;
  groundwork.free_claims = false;
  // The claims of an interrupted repair stand in for lost pages, and must not pass for those.
  Result<Attempt> other = MendCopy(copier, groundwork);
  if (other.ok() && other->mended.finished && other->mended.losses.empty()) return other;
  groundwork.free_claims = true;
  other = MendCopy(copier, groundwork);
  const auto cost = [](const Mended& mended) {
    return std::pair(mended.CountDestroyed(), mended.losses.size());
  };
  if (other.ok() && other->mended.finished && cost(other->mended) < cost(usual.mended))
    return other;
  return usual;
}

}  // namespace

Result<Repair> Repair::Plan(Device& device, Undoing undoing) {
  const VolumeCopier copier = TRY(VolumeCopier::Of(device));
  const Attempt attempt = TRY(MendWithLeastLoss(copier));
  Repair repair;
  repair.outcome_ = attempt.mended;
  repair.poisoned_pages_ = copier.poisoned_pages().size();
  if (repair.outcome_.problems.empty() || repair.poisoned_pages_ != 0) return repair;
  VolumeCopy rehearsal = TRY(copier.Copy());
  TRY(repair.Rehearse(device, rehearsal.device, *attempt.copy.device.memory, undoing));

  if (const size_t destroyed = repair.outcome_.CountDestroyed(); destroyed > 1) {
    repair.objection_ = fmt::format("it would lose or change {} files", destroyed);
  } else if (!repair.outcome_.finished) {
    repair.objection_ = "it could mend only a part of the damage";
  } else if (!repair.fits_journal_) {
    repair.objection_ = "the memory zone is too full to log it, so a power cut in it could do harm";
  }
  return repair;
}

Status Repair::Rehearse(Device& device, Device& copy, const MemoryZone& mended, Undoing undoing) {
  TRY(RepeatGroundwork(copy, outcome_.groundwork));
  const uint64_t hash_before = undoing == Undoing::kPrepare ? TRY(HashContents(*copy.memory)) : 0;
  difference_ = TRY(Difference::Between(*copy.memory, mended));
  SoleStorage storage(copy, outcome_.superblock);
  fits_journal_ = TRY(difference_.Commit(*storage));
  if (!fits_journal_) TRY(difference_.WriteInPlace(*copy.memory));
  if (undoing == Undoing::kNo) return {};
  undo_ = TRY(RecordUndo(device, *copy.memory, outcome_.superblock, hash_before));
  return {};
}

Status Repair::Apply(Device& device) const {
  TRY(RepeatGroundwork(device, outcome_.groundwork));
  SoleStorage storage(device, outcome_.superblock);
  if (TRY(difference_.Commit(*storage))) return {};
  return fits_journal_ ? kMetadataFull : difference_.WriteInPlace(*device.memory);
}

}  // namespace mssdfs
