#include "ulibfs/data/resize.h"

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

Status SetSize(const File& file, uint64_t size) {
  // As on Linux, a truncate that does not grow the file takes fallocate's pages past the end.
  const bool cuts =
      size <= file.hot().size() && (file.hot().partition.exists() || file.hot().flash_pages != 0 ||
                                    file.cold().reserved_end != 0);
  TRY(file.Transact([&](Transaction& transaction) -> Status {
    InodeHot* hot = TRY(EditHot(transaction, file.number()));
    file.EndViews(transaction);
    hot->data_end = std::min(hot->data_end, size);
    hot->min_size = size;
    TRY(file.Complete(transaction));
    if (cuts) {
      InodeCold* cold = TRY(EditCold(transaction, file.number()));
      cold->reserved_end = std::min(cold->reserved_end, size);
      TRY(file.MarkUnsettled(transaction));
    }
    return file.Commit(transaction);
  }));
  if (!cuts) return {};
  // The size has changed, whether or not there is room to free the rest now. See ClearGap.
  if (const Status trimmed = TrimAfterFailure(file, {}); trimmed.code() != ENOSPC) TRY(trimmed);
  Ignore(ShrinkPartition(file, size));
  return {};
}

// Gives the map what it needs for these blocks, so that storing them takes no memory but records.
Status ReserveBlockMap(const File& file, Interval blocks) {
  return file.Transact([&](Transaction& transaction) -> Status {
    ExtentEditor map = file.EditExtents(transaction);
    if (TRY(map.Grow(blocks.end))) TRY(file.Commit(transaction));
    for (Interval rest = blocks.Within({1, blocks.end}); !rest.empty();) {
      rest.begin = TRY(map.Reserve(rest.begin));
      TRY(transaction.Commit());
    }
    return {};
  });
}

Status SetAside(const File& file, Interval bytes, uint64_t min_size) {
  const InodeHot hot = file.hot();
  uint64_t holes = TRY(file.extents().CountHoles(bytes));
  // Memory may not go under pages that are on flash, nor to writes that would be sent there.
  if (holes != 0 && file.router().split() == kAdaptiveSplit &&
      (hot.flash_pages == 0 || bytes.begin >= AlignUp(hot.data_end, kPageBytes)) &&
      holes * kPageBytes < file.memory().free_bytes()) {
    const Status backed = Back(file, bytes, hot.data_end, Need::kAllocation);
    if (backed.code() != ENOSPC) TRY(backed);
    holes = TRY(file.extents().CountHoles(bytes));
  }
  const InodeCold cold = file.cold();
  const uint64_t reserved_end = std::max(cold.reserved_end, bytes.end);
  // An earlier reservation counts for as long as any of it may be unwritten.
  const Interval earlier = ReservedPages(cold);
  const bool spent =
      earlier.empty() || (cold.flash_credit == 0 && hot.data_end >= cold.reserved_end);
  const uint64_t reserved_begin = spent ? bytes.begin : std::min(earlier.begin, bytes.begin);
  uint64_t credit = cold.flash_credit + holes;
  // Asking twice for the same bytes earns no more credit.
  if (holes != 0 && cold.flash_credit != 0 &&
      AlignDown(bytes.begin, kPageBytes) < cold.reserved_end) {
    credit = std::min(credit, TRY(file.extents().CountHoles({reserved_begin, reserved_end})));
  }
  const uint64_t rise = SubtractOrZero(credit, cold.flash_credit);
  if (rise > TRY(file.flash().UnclaimedPages())) return kBlockZoneFull;
  if (holes != 0 && bytes.end > kBlockBytes) {
    TRY(MarkUnsettled(file));
    TRY(ReserveBlockMap(file, Touched(bytes, kBlockBytes)));
  }
  return file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.flash().SetCredit(transaction, file.number(), credit));
    if (rise != 0) TRY(file.CheckMemoryReserve(transaction));
    InodeCold* edited = TRY(EditCold(transaction, file.number()));
    edited->device = static_cast<uint32_t>(reserved_begin / kPageBytes);
    edited->reserved_end = reserved_end;
    TRY(file.Complete(transaction, {0, min_size}));
    return transaction.Commit();
  });
}

Status MakeHole(const File& file, Interval bytes, uint64_t min_size) {
  TRY(MarkUnsettled(file));
  // Past the data nothing needs zeroing, so partial pages there are left out, or taken whole.
  const uint64_t data_end = file.hot().data_end;
  if (bytes.end >= data_end) {
    bytes.end = std::max(AlignDown(bytes.end, kPageBytes), AlignUp(data_end, kPageBytes));
  }
  if (bytes.begin >= data_end) bytes.begin = AlignUp(bytes.begin, kPageBytes);
  const Completion completion{0, min_size};
  if (bytes.empty()) {
    return file.Transact([&](Transaction& transaction) -> Status {
      TRY(file.Complete(transaction, completion));
      return transaction.Commit();
    });
  }
  const Status punched = ApplyZeros(
      file, bytes,
      {.route = {0, Caching::kPeek}, .atomic = true, .punch = true, .completion = completion});
  if (!punched.ok()) TRY(TrimAfterFailure(file, bytes));
  return punched;
}

}  // namespace

Status ShrinkPartition(const File& file, uint64_t size) {
  if (!IsOversized(file.hot().partition, size) || DirectEnd(file) != 0) return {};
  return file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.MovePartition(transaction, PartitionLevelFor(size)));
    return file.Commit(transaction);
  });
}

Status Truncate(const File& file, uint64_t size) {
  const uint64_t old_size = file.hot().size();
  const Interval cut = size < old_size ? Interval{size, AlignUp(old_size, kPageBytes)} : Interval{};
  return ChangeUnderMappings(file, cut, Effect::kZeroes, size, [&] { return SetSize(file, size); });
}

Status Allocate(const File& file, Interval bytes, uint64_t min_size) {
  return ChangeUnderMappings(file, {}, Effect::kZeroes, min_size,
                             [&] { return SetAside(file, bytes, min_size); });
}

Status PunchHole(const File& file, Interval bytes, uint64_t min_size) {
  return ChangeUnderMappings(file, bytes, Effect::kZeroes, min_size,
                             [&] { return MakeHole(file, bytes, min_size); });
}

}  // namespace mssdfs
