#include "ulibfs/data/update/backing.h"

#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

uint64_t KeepFree(const File& file, Need need) {
  const Watermarks marks = file.watermarks();
  if (need == Need::kPartialPage) return marks.metadata();
  if (need == Need::kWholePages) return marks.whole_pages();
  return need == Need::kAhead ? marks.throttle() : marks.allocation();
}

}  // namespace

Status MarkUnsettled(const File& file) { return GrowPartition(file, 0); }

Status GrowPartition(const File& file, uint64_t bytes) {
  const bool fits = bytes <= file.hot().partition.bytes();
  if (fits && TRY(file.IsUnsettled())) return {};
  if (!fits && MustStayPut(file)) return Error{ENOSPC, "the file cannot move while it is mapped"};
  return file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.MarkUnsettled(transaction));
    if (!fits) TRY(file.MovePartition(transaction, PartitionLevelFor(bytes)));
    return file.Commit(transaction);
  });
}

Status Back(const File& file, Interval bytes, uint64_t zero_below, Need need) {
  MemoryZone& memory = file.memory();
  if (TRY(file.extents().IsBacked(bytes))) return {};
  // Saves a move, and on the driver a system call, for each write to a full zone.
  if (!memory.HasFreeBytes(KeepFree(file, need) + 1)) return kMemoryZoneFull;
  const Interval pages = bytes.Outer(kPageBytes);
  TRY(GrowPartition(file, pages.end));
  const uint64_t boundary = std::clamp(AlignUp(zero_below, kPageBytes), pages.begin, pages.end);
  for (const Interval part : {Interval{boundary, pages.end}, Interval{pages.begin, boundary}}) {
    if (part.empty()) continue;
    const uint64_t taken = TRY(memory.Reserve({.range = {file.address(part.begin), part.size()},
                                               .zero = part.begin < boundary,
                                               .keep_free_bytes = KeepFree(file, need)}));
    file.inode().AddMemoryPages(memory.persistence(), taken / kPageBytes);
    // The count is durable before the file can be settled. A write has a fence of its own to come.
    if (need == Need::kAllocation) memory.persistence().Fence(Site::kPageCountFence);
  }
  return {};
}

void BackAhead(const File& file, Interval bytes) {
  const auto backed = file.extents().IsBacked(bytes);
  if (!backed.ok() || *backed || file.router().costs().draining()) return;
  // Doubling, and then whole 2 MiB pages. A file that is written once gets no more than it needs.
  const uint64_t spare = SubtractOrZero(file.memory().free_bytes(), file.watermarks().throttle());
  const uint64_t batch =
      std::clamp(std::bit_floor(std::min(bytes.begin, spare / 4)), kPageBytes, kHugePageBytes);
  const uint64_t end = AlignUp(bytes.end, batch);
  Ignore(Back(file, {bytes.begin, end}, file.hot().data_end, Need::kAhead));
}

}  // namespace mssdfs
