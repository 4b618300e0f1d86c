// fsck's passes over the eviction map.
#include <algorithm>
#include <vector>

#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

Status ForgetCopy(Survey& survey, VirtualAddress page) {
  return survey.findings.Fix(EvictionEntryAddress(page), EvictionEntry{});
}

bool MayHaveCopy(const Storage& storage, VirtualAddress page) {
  const uint64_t table_bytes = storage.layout().slots * kSlotBytes;
  return IsSparse(page) || kSecondCopies.Has(page) || Raw(page) >= kMaxFileBytes ||
         Raw(page) - Raw(kInodeTableAddress) < table_bytes ||
         Raw(page) - Raw(kRecordTableAddress) < table_bytes;
}

Status MendCopiesIn(Survey& survey, Interval bytes) {
  const Storage& storage = survey.storage;
  const auto check = [&](VirtualAddress page, EvictionEntry entry) -> Result<bool> {
    const Result<PageCopies::Copy> copy = storage.pager().copies().Get(page);
    if (!copy.ok() && copy.code() != EIO) return copy.error();
    if (copy.ok() && MayHaveCopy(storage, page) && storage.flash().InRange({entry.page, 1}) &&
        !survey.flash.Test(Raw(entry.page))) {
      survey.flash.Set(Raw(entry.page));
      return true;
    }
    survey.findings.Report(
        "eviction map: flash page {} does not hold the metadata at virtual address {:#x}",
        Raw(entry.page), Raw(page));
    TRY(ForgetCopy(survey, page));
    return true;
  };
  return storage.pager().map().ForEach({VirtualAddress{bytes.begin}, bytes.size()}, check);
}

}  // namespace

Status MendCopies(Survey& survey) {
  if (!survey.storage.layout().has_groups) return {};
  // The map's own pages come first, since the rest are found through them.
  TRY(MendCopiesIn(survey, {Raw(kEvictionMapAddress), Raw(kEvictionMapEnd)}));
  TRY(MendCopiesIn(survey, {Raw(kSlotBitmapExtensions), Raw(kEvictionMapAddress)}));
  return MendCopiesIn(survey, {Raw(kEvictionMapEnd), kVirtualBytes});
}

Status DropStrayCopies(Survey& survey) {
  const Storage& storage = survey.storage;
  if (!storage.layout().has_groups) return {};
  auto owned = survey.partitions.begin();
  const auto check = [&](VirtualAddress page, EvictionEntry entry) -> Result<bool> {
    while (owned != survey.partitions.end() &&
           owned->partition.start() + owned->partition.bytes() <= page)
      ++owned;
    if (owned != survey.partitions.end() && owned->partition.start() <= page &&
        (owned->is_map || !S_ISREG(TRY(LoadRawInode(storage, owned->owner)).cold.mode))) {
      return true;
    }
    survey.findings.Report("eviction map: the metadata at virtual address {:#x} has no owner",
                           Raw(page));
    survey.flash.Clear(Raw(entry.page));
    TRY(ForgetCopy(survey, page));
    return true;
  };
  return storage.pager().map().ForEach(
      {VirtualAddress{kMaxFileBytes}, kVirtualBytes - kMaxFileBytes}, check);
}

Status ReleaseStored(Survey& survey, VirtualRange range) {
  const auto forget = [&](VirtualAddress page, EvictionEntry entry) -> Result<bool> {
    survey.flash.Clear(Raw(entry.page));
    TRY(ForgetCopy(survey, page));
    return true;
  };
  if (survey.storage.layout().has_groups) TRY(survey.storage.pager().map().ForEach(range, forget));
  return survey.storage.memory().Release(range);
}

}  // namespace mssdfs
