#include "ulibfs/data/extents/backing.h"

#include "ulibfs/data/file/watermarks.h"
#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

uint64_t KeepFree(const File& file, Need need) {
  const Watermarks marks(file.storage());
  if (need == Need::kPartialPage) return marks.metadata();
  if (need == Need::kWholePages) return marks.whole_pages();
  return need == Need::kAhead ? marks.throttle() : marks.allocation();
}

Status Reserve(const File& file, Interval bytes, bool zero, Need need) {
  if (bytes.empty()) return {};
  MemoryZone& memory = file.memory();
  InodeHot hot = file.hot();
  const VirtualRange range{hot.partition.start() + bytes.begin, bytes.size()};
  hot.memory_pages += TRY(memory.Reserve({range, zero, KeepFree(file, need)})) / kPageBytes;
  // The count shares a word with flash_pages. If a crash loses it, recovery counts again.
  constexpr size_t kWord = offsetof(InodeHot, memory_pages) / sizeof(uint64_t);
  uint64_t* counts = reinterpret_cast<uint64_t*>(file.media()) + kWord;
  memory.persistence().Store(counts, std::bit_cast<StagedLines::Words>(hot)[kWord]);
  memory.persistence().Flush(counts, sizeof(*counts), Site::kPageCountFlush);
  return {};
}

}  // namespace

Status MarkUnsettled(const File& file) { return GrowPartition(file, 0); }

Status GrowPartition(const File& file, uint64_t bytes) {
  Storage& storage = file.storage();
  const bool fits = bytes <= file.hot().partition.bytes();
  if (fits && TRY(storage.unsettled.Test(storage.memory, Raw(file.number())))) return {};
  if (!fits && MustStayPut(file)) return Error{ENOSPC, "the file cannot move while it is mapped"};
  Transaction transaction = TRY(storage.journal.Begin());
  TRY(storage.unsettled.Assign(transaction, Raw(file.number()), true));
  if (!fits) {
    TRY(storage.MovePartition(transaction, TRY(EditHot(transaction, file.number()))->partition,
                              PartitionLevelFor(bytes)));
  }
  return file.Commit(transaction);
}

Result<bool> IsBacked(const MemoryZone& memory, const InodeHot& hot, Interval bytes) {
  if (bytes.end > hot.partition.bytes()) return false;
  return TRY(memory.BackedBytes(hot.partition.start() + bytes.begin, bytes.size())) == bytes.size();
}

Status Back(const File& file, Interval bytes, uint64_t zero_below, Need need) {
  MemoryZone& memory = file.memory();
  if (TRY(IsBacked(memory, file.hot(), bytes))) return {};
  // Saves a move, and on the driver a system call, for each write to a full zone.
  if (memory.free_bytes() <= KeepFree(file, need)) return kMemoryZoneFull;
  const Interval pages = bytes.Outer(kPageBytes);
  TRY(GrowPartition(file, pages.end));
  const uint64_t boundary = std::clamp(AlignUp(zero_below, kPageBytes), pages.begin, pages.end);
  TRY(Reserve(file, {boundary, pages.end}, false, need));
  return Reserve(file, {pages.begin, boundary}, true, need);
}

void BackAhead(const File& file, Interval bytes) {
  const InodeHot hot = file.hot();
  const auto backed = IsBacked(file.memory(), hot, bytes);
  if (!backed.ok() || *backed) return;
  // Doubling, and then whole 2 MiB pages. A file that is written once gets no more than it needs.
  const MemoryZone& memory = file.memory();
  const uint64_t spare = SubtractOrZero(memory.free_bytes(), Watermarks(file.storage()).throttle());
  const uint64_t batch =
      std::clamp(std::bit_floor(std::min(bytes.begin, spare / 4)), kPageBytes, kHugePageBytes);
  const uint64_t end = AlignUp(bytes.end, batch);
  Ignore(Back(file, {bytes.begin, end}, hot.data_end, Need::kAhead));
}

Status ReleasePages(const File& file, Transaction& transaction, Interval bytes) {
  const InodeHot hot = file.hot();
  bytes = bytes.Within({0, hot.partition.bytes()});
  const VirtualRange range{hot.partition.start() + bytes.begin, bytes.size()};
  const uint64_t backed = TRY(file.memory().BackedBytes(range.start, range.bytes));
  if (backed == 0) return {};
  TRY(EditHot(transaction, file.number()))->memory_pages -= backed / kPageBytes;
  transaction.Release(range);
  return {};
}

}  // namespace mssdfs
