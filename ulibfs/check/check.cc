#include "ulibfs/check/check.h"

#include <set>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/check/page_table/page_table.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/data/cache/metadata_cache.h"
#include "ulibfs/data/files.h"
#include "ulibfs/space/snapshots/frozen_pages.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {
namespace {

// While it lasts, the passes read evicted metadata through a cache of bounded size, and can mend
// it.
class EvictedAccess {
 public:
  static constexpr uint64_t kCacheBytes = 64 * kMiB;

  // `zeros` has room for the cache.
  EvictedAccess(Storage& storage, Findings& findings, const Mapping& zeros)
      : storage_(storage),
        findings_(findings),
        cache_(shared_, {zeros.data(), zeros.bytes()}),
        copies_(storage.block(), cache_, storage.counters()) {
    storage.pager().UseCache(&copies_);
    if (storage.layout().has_groups) findings.UsePager(&storage.pager());
  }
  EvictedAccess(const EvictedAccess&) = delete;
  EvictedAccess& operator=(const EvictedAccess&) = delete;
  ~EvictedAccess() {
    storage_.pager().UseCache(nullptr);
    findings_.UsePager(nullptr);
  }

 private:
  Storage& storage_;
  Findings& findings_;
  HostCache::Shared shared_{};
  HostCache cache_;
  MetadataCache copies_;
};

// A cache for so little would cost more than it saves.
Result<Mapping> RoomForCache(const Storage& storage) {
  if (!storage.layout().has_groups ||
      TRY(storage.memory().BackedBytes(kSparseArrays.start, kSparseArrays.bytes)) == 0 ||
      storage.superblock().block_zone_bytes < EvictedAccess::kCacheBytes / 4) {
    return Mapping();
  }
  return Mapping::OfHugeZeros(
      AlignUp(HostCache::RoomFor(EvictedAccess::kCacheBytes), kHugePageBytes));
}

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
  Prefetcher prefetcher(storage.block(), storage.checksums(), cache);
  OpenInodes nothing;
  const Router router(storage, costs, {.split = kAdaptiveSplit, .background = false});
  const FlashIo flash_io(storage, cache, prefetcher, versions);
  const Status settled = Files({storage, router, flash_io, nothing}, locks, ranges, {}).Recover();
  // A copy cannot evict, so it leaves to a mount the files that it has no room to page in.
  return storage.layout().has_groups && IsMemoryShortage(settled.error()) ? Status() : settled;
}

Status MendStorage(Survey& survey, const Groundwork& groundwork) {
  TRY(MendLogs(survey.storage, survey.findings, groundwork));
  // This is part of recovery. What keeps it from working is found below.
  Ignore(Refreeze(survey.storage));
  TRY(MendCopies(survey));
  survey.copies = survey.flash;
  TRY(LoadMarks(survey));
  TRY(SurveyInodes(survey));
  TRY(AssignSmallMaps(survey));
  TRY(AssignPartitions(survey));
  NoteUnsealedDamage(survey);
  TRY(AssignFlash(survey));
  TRY(MendFileData(survey));
  TRY(MendXattrs(survey));
  TRY(ReleaseStrayMemory(survey));
  TRY(DropStrayCopies(survey));
  TRY(MendPartitionTree(survey));
  TRY(MendSharing(survey));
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
    MendSealedTables(*storage, findings);
    mended.groundwork.table_words = TRY(PlanTableRepair(*storage, findings));
    TRY(RewriteTable(*copy.memory, mended.groundwork.table_words));
    return findings.table_damaged ? DropStaleSeals(*storage, findings) : Status();
  };
  mended.superblock = TRY(MendZones(copy, findings, mended.groundwork, mend_table));
  mended.groundwork.changes_table = findings.table_damaged;
  SoleStorage storage(copy, mended.superblock);
  const Result<Mapping> room = RoomForCache(*storage);
  const EvictedAccess access(*storage, findings, *room);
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
  const auto mend_table = [&](const Superblock& superblock) -> Status {
    SoleStorage storage(device, superblock);
    MendSealedTables(*storage, findings);
    TRY(RewriteTable(*device.memory, groundwork.table_words));
    return groundwork.changes_table ? DropStaleSeals(*storage, findings) : Status();
  };
  const Superblock superblock = TRY(MendZones(device, findings, groundwork, mend_table));
  SoleStorage storage(device, superblock);
  return MendLogs(*storage, findings, groundwork);
}

}  // namespace mssdfs
