#include "ulibfs/data/settle.h"

#include <bit>

#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

// So few that the record fits the main journal's own pages, however scattered the blocks are.
constexpr int kBlocksPerTransaction = 96;
// Each page that a transaction changes needs memory: the map's, a bitmap's for each record, and
// those of the share counts.
constexpr int kPagesPerTransaction = 16;

constexpr uint64_t kMostBlocks = kMaxFileBytes / kBlockBytes;

// Frees the pages of a map's partition that are wholly for these blocks, which have no flash.
Status ReleaseMapPages(const File& file, Interval blocks) {
  const Partition map = file.hot().map;
  Interval rest = Interval{blocks.begin * sizeof(BlockEntry), blocks.end * sizeof(BlockEntry)}
                      .Inner(kPageBytes)
                      .Within({0, map.bytes()});
  while (!rest.empty()) {
    const VirtualRange run = TRY(file.memory().NextStored({map.start() + rest.begin, rest.size()}));
    if (run.bytes == 0) break;
    rest.begin = Raw(run.start) - Raw(map.start());
    const VirtualRange step{run.start, std::min(rest.size(), kMapBytesPerStep)};
    TRY(file.Transact([&](Transaction& transaction) {
      transaction.Release(step);
      return file.Commit(transaction);
    }));
    rest.begin += step.bytes;
  }
  return {};
}

// Stages the trimming of some of these blocks, and returns the first of the rest.
Result<uint64_t> StageTrimming(const File& file, Transaction& transaction, Interval blocks) {
  const uint64_t data_end = file.hot().data_end;
  const Interval reserved_pages = ReservedPages(file.cold());
  ExtentEditor map = file.EditExtents(transaction);
  uint64_t credit = 0;
  int pages = 0;
  uint64_t map_page = UINT64_MAX;
  uint64_t counts_page = UINT64_MAX;
  for (int count = 0; count < kBlocksPerTransaction; count++, blocks.begin++) {
    blocks.begin = TRY(file.extents().NextOnFlash(blocks));
    if (blocks.empty() || pages >= kPagesPerTransaction) break;
    BlockState& state = *TRY(map.Edit(blocks.begin));
    const uint64_t page = blocks.begin / kEntriesPerPage;
    if (std::exchange(map_page, page) != page) pages++;
    if (NeedsRecord(state)) pages++;
    for (const FlashPage each : state.pages()) {
      const uint64_t counts = Raw(each) / kShareCountsPerPage;
      if (each == FlashPage::kNone || counts == counts_page) continue;
      if (TRY(file.flash().IsShared(each))) pages++;
      counts_page = counts;
    }
    const uint32_t before = state.mask();
    const uint64_t kept = SubtractOrZero(data_end, blocks.begin * kBlockBytes);
    state.DropPages({AlignUp(kept, kPageBytes), kBlockBytes});
    state.DropRangesFrom(kept);
    TRY(map.Save());
    // A write that did not finish has spent the credit for these pages.
    const uint32_t reserved = MaskOf(WithinBlock(reserved_pages, blocks.begin));
    credit += std::popcount(before & ~state.mask() & reserved);
  }
  TRY(FlashAllocator::AddCredit(transaction, file.number(), credit));
  return blocks.begin;
}

Status TrimFlash(const File& file) {
  if (file.cold().reserved_end > kMaxFileBytes) return kBadReservation;
  Interval blocks{file.hot().data_end / kBlockBytes, kMostBlocks};
  uint64_t kept = DivideUp(std::max(file.hot().data_end, file.cold().reserved_end), kBlockBytes);
  while (true) {
    blocks.begin = TRY(file.extents().NextOnFlash(blocks));
    // The map's pages go as they are emptied, or a large one would all come back to memory.
    TRY(ReleaseMapPages(file, {kept, blocks.begin}));
    if (blocks.empty()) return {};
    kept = std::max(kept, AlignDown(blocks.begin, kEntriesPerPage));
    uint64_t next = 0;
    TRY(file.Transact([&](Transaction& transaction) -> Status {
      next = TRY(StageTrimming(file, transaction, blocks));
      return file.Commit(transaction);
    }));
    blocks.begin = next;
  }
}

// Frees memory under flash pages that have no newer bytes in it.
Status DropShadowedPages(const File& file, Interval bytes) {
  Interval blocks = Touched(bytes.Within({0, file.hot().partition.bytes()}), kBlockBytes);
  for (;; blocks.begin++) {
    const InodeHot hot = file.hot();
    blocks.begin = TRY(file.extents().NextOnFlash(blocks));
    if (blocks.empty()) return {};
    // Most of a large file on flash has no memory, and is passed over a hole at a time.
    const Interval block = BlockInterval(blocks.begin).Within({0, hot.partition.bytes()});
    const VirtualAddress start = hot.partition.start() + block.begin;
    if (TRY(file.memory().BackedBytes(start, block.size())) == 0) {
      blocks.begin += SubtractOrZero(TRY(file.memory().Translate(start)).bytes / kBlockBytes, 1);
      continue;
    }
    const BlockState state = TRY(file.extents().Load(blocks.begin));
    TRY(file.Transact([&](Transaction& transaction) -> Status {
      for (uint64_t index = 0; index < kPagesPerBlock; index++) {
        if (!state.Hides(PageInterval(index))) continue;
        TRY(file.ReleasePages(transaction, PageInterval(blocks.begin * kPagesPerBlock + index)));
      }
      return file.Commit(transaction);
    }));
  }
}

// Frees the memory past the end, the partitions that are left empty, and credit that is not needed.
Status TrimMemory(const File& file) {
  const InodeCold cold = file.cold();
  if (cold.reserved_end > kMaxFileBytes) return kBadReservation;
  const uint64_t kept =
      AlignUp(std::max({file.hot().data_end, cold.reserved_end, DirectEnd(file)}), kPageBytes);
  const uint64_t needed =
      cold.flash_credit == 0 ? 0 : TRY(file.extents().CountHoles(ReservedPages(cold)));
  const uint64_t credit = std::min<uint64_t>(cold.flash_credit, needed);
  const bool drops_map = file.hot().flash_pages == 0 && credit == 0;
  if (drops_map && file.hot().map.bytes() > kMapBytesPerStep)
    TRY(ReleaseMapPages(file, {0, kMostBlocks}));
  return file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.flash().SetCredit(transaction, file.number(), credit));
    TRY(file.ReleasePages(transaction, {kept, kMaxFileBytes}));
    InodeHot* hot = TRY(EditHot(transaction, file.number()));
    if (hot->memory_pages == 0) {
      // A damaged count must not cost the file its bytes.
      const uint64_t inside = std::min(kept, hot->partition.bytes());
      if (TRY(file.memory().BackedBytes(hot->partition.start(), inside)) != 0)
        return kWrongPageCount;
      TRY(file.DropPartition(transaction, hot->partition));
    }
    if (drops_map) TRY(file.DropMap(transaction, hot->map));
    return file.Commit(transaction);
  });
}

}  // namespace

Status Trim(const File& file) {
  TRY(TrimFlash(file));
  return TrimMemory(file);
}

Status TrimAfterFailure(const File& file, Interval bytes) {
  TRY(TrimFlash(file));
  const uint64_t data_end = file.hot().data_end;
  TRY(DropShadowedPages(file, bytes));
  // Clearing a gap may have backed the last page, and trimming may have taken its last range.
  TRY(DropShadowedPages(file, {SubtractOrZero(data_end, 1), data_end}));
  return TrimMemory(file);
}

Status TrimAfterCrash(const File& file) {
  const Partition partition = file.hot().partition;
  const uint64_t backed = TRY(file.memory().BackedBytes(partition.start(), partition.bytes()));
  TRY(file.Transact([&](Transaction& transaction) -> Status {
    TRY(EditHot(transaction, file.number()))->memory_pages = backed / kPageBytes;
    return transaction.Commit();
  }));
  return TrimAfterFailure(file, {0, kMaxFileBytes});
}

Status Destroy(const File& file) {
  if (NeedsTrimming({file.hot(), file.cold()})) {
    TRY(file.Transact([&](Transaction& transaction) -> Status {
      TRY(EditHot(transaction, file.number()))->data_end = 0;
      TRY(EditCold(transaction, file.number()))->reserved_end = 0;
      return file.Commit(transaction);
    }));
    TRY(TrimFlash(file));
  }
  return file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.Delete(transaction));
    return file.Commit(transaction);
  });
}

}  // namespace mssdfs
