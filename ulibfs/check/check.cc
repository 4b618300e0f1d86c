#include "ulibfs/check/check.h"

#include <set>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/check/page_table/page_table.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/data/files.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {
namespace {

Status SettleAlone(Storage& storage) {
  const Mapping zeros = TRY(Mapping::OfZeros(sizeof(InodeLocks::Shared)));
  const InodeLocks locks(*reinterpret_cast<InodeLocks::Shared*>(zeros.data()),
                         storage.layout().groups);
  // Settling moves no data, so these are never touched.
  static HostCache::Shared no_cache;
  static PathCosts costs;
  static FlashVersions versions;
  static RangeLocks ranges;
  HostCache cache(no_cache, {});
  Prefetcher prefetcher(storage.block(), cache);
  OpenInodes nothing;
  const Router router(storage, costs, {.split = kAdaptiveSplit, .background = false});
  const FlashIo flash_io(storage, cache, prefetcher, versions);
  return Files({storage, router, flash_io, nothing}, locks, ranges, {}).Recover();
}

Status MendStorage(Survey& survey, const Groundwork& groundwork) {
  TRY(MendLogs(survey.storage, survey.findings, groundwork));
  TRY(LoadMarks(survey));
  TRY(SurveyInodes(survey));
  TRY(AssignPartitions(survey));
  TRY(AssignFlash(survey));
  TRY(MendFileData(survey));
  TRY(MendXattrs(survey));
  TRY(ReleaseStrayMemory(survey));
  TRY(MendPartitionTree(survey));
  TRY(MendAllocators(survey));
  TRY(CopySharedRecords(survey));
  return MendTree(survey);
}

}  // namespace

size_t Mended::CountDestroyed() const {
  std::set<InodeNumber> destroyed;
  for (const Loss& loss : losses) {
    if (loss.fate >= Loss::Fate::kChanged) destroyed.insert(loss.inode);
  }
  return destroyed.size();
}

Result<Mended> Mend(Device& copy, Groundwork groundwork) {
  TRY(FinishUpgrade(copy));
  Findings findings(*copy.memory);
  Mended mended;
  mended.groundwork = std::move(groundwork);
  const auto mend_table = [&](const Superblock& superblock) -> Status {
    SoleStorage storage(copy, superblock);
    mended.groundwork.table_words = TRY(PlanTableRepair(*storage, findings));
    return RewriteTable(*copy.memory, mended.groundwork.table_words);
  };
  mended.superblock = TRY(MendZones(copy, findings, mended.groundwork, mend_table));
  mended.groundwork.changes_table = findings.table_damaged;
  SoleStorage storage(copy, mended.superblock);
  Survey survey(*storage, findings);
  Status status = MendStorage(survey, mended.groundwork);
  mended.losses = NameLosses(survey);
  if (status.ok()) status = SettleAlone(*storage);
  mended.problems = findings.TakeProblems();
  mended.finished = status.ok();
  // It has been checked this far, so the rest is one more problem.
  if (!status.ok()) {
    mended.problems.push_back(fmt::format("cannot go on: {}", Describe(status.error())));
  }
  return mended;
}

Result<Problems> MendDevice(Device& copy) { return TRY(Mend(copy, {})).problems; }

Status RepeatGroundwork(Device& device, const Groundwork& groundwork) {
  TRY(FinishUpgrade(device));
  Findings findings(*device.memory);
  const auto mend_table = [&](const Superblock& /*superblock*/) {
    return RewriteTable(*device.memory, groundwork.table_words);
  };
  const Superblock superblock = TRY(MendZones(device, findings, groundwork, mend_table));
  SoleStorage storage(device, superblock);
  return MendLogs(*storage, findings, groundwork);
}

}  // namespace mssdfs
