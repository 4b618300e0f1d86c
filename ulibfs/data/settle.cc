#include "ulibfs/data/settle.h"

#include <bit>

#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/read/reader.h"
#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

// So few that the record fits the journal's own pages, however scattered the blocks are.
constexpr int kBlocksPerTransaction = 96;

const Error kBadReservation = Damaged("an inode has set aside more than the largest file");

Status TrimFlash(const File& file) {
  Storage& storage = file.storage();
  const uint64_t data_end = file.hot().data_end;
  const InodeCold cold = file.cold();
  if (cold.reserved_end > kMaxFileBytes) return kBadReservation;
  Interval blocks{data_end / kBlockBytes, kMaxFileBytes / kBlockBytes};
  while (TRY(NextMappedBlock(storage, file.hot(), blocks)) != blocks.end) {
    Transaction transaction = TRY(storage.journal.Begin());
    BlockMapEditor map(file, transaction);
    for (int count = 0; count < kBlocksPerTransaction; count++, blocks.begin++) {
      blocks.begin = TRY(NextMappedBlock(storage, file.hot(), blocks));
      if (blocks.empty()) break;
      const BlockState before = TRY(map.Load(blocks.begin));
      BlockState after = before;
      const uint64_t kept = SubtractOrZero(data_end, blocks.begin * kBlockBytes);
      for (uint64_t index = DivideUp(kept, kPageBytes); index < kPagesPerBlock; index++) {
        after.SetPage(index, FlashPage::kNone);
      }
      after.DropRangesFrom(kept);
      TRY(map.Replace(blocks.begin, before, after));
      // A write that did not finish has spent the credit for these pages.
      const uint32_t reserved = MaskOf(WithinBlock(ReservedPages(cold), blocks.begin));
      TRY(FlashAllocator::ReturnCredit(transaction, file.number(),
                                       std::popcount(before.mask() & ~after.mask() & reserved)));
    }
    TRY(file.Commit(transaction));
  }
  return {};
}

// Frees memory under flash pages that have no newer bytes in it.
Status DropShadowedPages(const File& file, Interval bytes) {
  Storage& storage = file.storage();
  Interval blocks = Touched(bytes.Within({0, file.hot().partition.bytes()}), kBlockBytes);
  for (;; blocks.begin++) {
    const InodeHot hot = file.hot();
    blocks.begin = TRY(NextMappedBlock(storage, hot, blocks));
    if (blocks.empty()) return {};
    // Most of a large file on flash has no memory, and is passed over a hole at a time.
    const Interval block = BlockInterval(blocks.begin).Within({0, hot.partition.bytes()});
    const VirtualAddress start = hot.partition.start() + block.begin;
    if (TRY(storage.memory.BackedBytes(start, block.size())) == 0) {
      blocks.begin += SubtractOrZero(TRY(storage.memory.Translate(start)).bytes / kBlockBytes, 1);
      continue;
    }
    const BlockState state = TRY(LoadBlock(storage, hot, blocks.begin));
    Transaction transaction = TRY(storage.journal.Begin());
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if (!state.Hides(PageInterval(index))) continue;
      TRY(ReleasePages(file, transaction, PageInterval(blocks.begin * kPagesPerBlock + index)));
    }
    TRY(file.Commit(transaction));
  }
}

// Frees the memory past the end, the partitions that are left empty, and credit that is not needed.
Status TrimMemory(const File& file) {
  Storage& storage = file.storage();
  const InodeCold cold = file.cold();
  if (cold.reserved_end > kMaxFileBytes) return kBadReservation;
  const uint64_t kept =
      AlignUp(std::max({file.hot().data_end, cold.reserved_end, DirectEnd(file)}), kPageBytes);
  const uint64_t needed =
      cold.flash_credit == 0 ? 0 : TRY(CountUnstoredPages(file, ReservedPages(cold)));
  Transaction transaction = TRY(storage.journal.Begin());
  const uint64_t credit = std::min<uint64_t>(cold.flash_credit, needed);
  TRY(storage.flash.SetCredit(transaction, file.number(), credit));
  TRY(ReleasePages(file, transaction, {kept, kMaxFileBytes}));
  InodeHot* hot = TRY(EditHot(transaction, file.number()));
  if (hot->memory_pages == 0) {
    // A damaged count must not cost the file its bytes.
    const uint64_t inside = std::min(kept, hot->partition.bytes());
    if (TRY(storage.memory.BackedBytes(hot->partition.start(), inside)) != 0) {
      return Damaged("an inode's count of memory pages is wrong");
    }
    TRY(storage.DropPartition(transaction, hot->partition));
  }
  if (hot->flash_pages == 0 && credit == 0) TRY(storage.DropPartition(transaction, hot->map));
  return file.Commit(transaction);
}

}  // namespace

Interval ReservedPages(const InodeCold& cold) {
  const uint64_t end = AlignUp(cold.reserved_end, kPageBytes);
  return {std::min(cold.device * kPageBytes, end), end};
}

Result<uint64_t> CountUnstoredPages(const File& file, Interval bytes) {
  if (bytes.end > kMaxFileBytes) return kBadReservation;
  bytes = bytes.Outer(kPageBytes);
  uint64_t unstored = 0;
  while (!bytes.empty()) {
    const uint64_t hole = TRY(FindStored(file.storage(), file.hot(), bytes, false));
    bytes.begin = TRY(FindStored(file.storage(), file.hot(), {hole, bytes.end}, true));
    unstored += bytes.begin - hole;
  }
  return unstored / kPageBytes;
}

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
  {
    Transaction transaction = TRY(file.storage().journal.Begin());
    TRY(EditHot(transaction, file.number()))->memory_pages = backed / kPageBytes;
    TRY(transaction.Commit());
  }
  return TrimAfterFailure(file, {0, kMaxFileBytes});
}

Status Destroy(const File& file) {
  Storage& storage = file.storage();
  if (S_ISREG(file.cold().mode) && file.hot().flash_pages != 0) {
    {
      Transaction transaction = TRY(storage.journal.Begin());
      TRY(EditHot(transaction, file.number()))->data_end = 0;
      TRY(EditCold(transaction, file.number()))->reserved_end = 0;
      TRY(file.Commit(transaction));
    }
    TRY(TrimFlash(file));
  }
  Transaction transaction = TRY(storage.journal.Begin());
  TRY(storage.unsettled.Assign(transaction, Raw(file.number()), false));
  TRY(storage.DestroyInode(transaction, file.number()));
  return file.Commit(transaction);
}

}  // namespace mssdfs
