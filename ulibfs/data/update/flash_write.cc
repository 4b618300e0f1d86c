#include "ulibfs/data/update/flash_write.h"

#include <algorithm>
#include <bit>

#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/read/reader.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/dirty_lines.h"

namespace mssdfs {
namespace {

// A credit does not say which holes it is for. False only if it is enough for all that it may be.
bool MayHaveUncreditedHoles(const InodeHot& hot, const InodeCold& cold) {
  const Interval reserved = ReservedPages(cold);
  const uint64_t elsewhere =
      DivideUp(std::min(reserved.begin, hot.data_end) + SubtractOrZero(hot.data_end, reserved.end),
               kPageBytes);
  const uint64_t stored = SubtractOrZero(uint64_t{hot.memory_pages} + hot.flash_pages, elsewhere);
  return cold.flash_credit + stored < reserved.size() / kPageBytes;
}

}  // namespace

void FlashWrite::Add(Interval bytes, const std::byte* data) {
  runs_.push_back(bytes);
  transfer_.Add(data, bytes.size() / kPageBytes);
}

Status FlashWrite::NoteChanges(const File& file, Interval written) {
  if (!file.storage().block.takes_records()) return {};
  const InodeHot hot = file.hot();
  uint64_t index = 0;
  for (const Interval run : runs_) {
    for (uint64_t at = run.begin; at < run.end; at += kPageBytes, index++) {
      const uint64_t block = at / kBlockBytes;
      const BlockState state = TRY(LoadBlock(file.storage(), hot, block));
      const ReplacedBlock old{state, WithinBlock({0, hot.data_end}, block).size(),
                              WithinBlock(written, block)};
      transfer_.NoteChange(index, FindChange(file.context().cache, old,
                                             at % kBlockBytes / kPageBytes, transfer_.data(index)));
    }
  }
  return {};
}

Status FlashWrite::CountCovered(const File& file) {
  const InodeHot hot = file.hot();
  const InodeCold cold = file.cold();
  const Interval credited = cold.flash_credit == 0 ? Interval{} : ReservedPages(cold);
  uint64_t holes = 0;
  for (const Interval run : runs_) {
    holes += TRY(CountUnstoredPages(file, run.Within(credited)));
    for (Interval blocks = Touched(run, kBlockBytes); hot.flash_pages != 0 && !blocks.empty();
         blocks.begin++) {
      const uint32_t mask = TRY(LoadBlock(file.storage(), hot, blocks.begin)).mask();
      replaced_ += std::popcount(mask & MaskOf(WithinBlock(run, blocks.begin)));
    }
  }
  credit_spent_ = std::min<uint64_t>(holes, cold.flash_credit);
  // Between two reservations the credit may be for holes further on, and is kept for them.
  if (credit_spent_ != 0 && MayHaveUncreditedHoles(hot, cold)) {
    const uint64_t later = TRY(CountUnstoredPages(file, {runs_.back().end, credited.end}));
    credit_wanted_ = std::min<uint64_t>(later, cold.flash_credit);
  }
  return {};
}

Status FlashWrite::Prepare(const File& file, Transaction& transaction) const {
  return empty() ? Status()
                 : GrowBlockMap(file, transaction, DivideUp(runs_.back().end, kBlockBytes));
}

void FlashWrite::Place(uint64_t block, BlockState& state) const {
  uint64_t first = 0;
  for (const Interval run : runs_) {
    const Interval part = run.Within(BlockInterval(block));
    for (uint64_t at = part.begin; at < part.end; at += kPageBytes) {
      state.SetPage(at % kBlockBytes / kPageBytes,
                    transfer_.page(first + (at - run.begin) / kPageBytes));
    }
    first += run.size() / kPageBytes;
  }
}

Status FlashWrite::Stage(const File& file, Transaction& transaction) {
  if (empty()) return {};
  TRY(transfer_.Take(transaction, {0, transfer_.pages()}));
  transfer_.LetGo(transaction);
  for (const Interval run : runs_) TRY(ReleasePages(file, transaction, run));
  if (credit_spent_ == 0) return {};
  const FlashAllocator& flash = file.storage().flash;
  const uint64_t left = SubtractOrZero(
      TRY(transaction.Load<InodeCold>(ColdAddress(file.number()))).flash_credit, credit_spent_);
  TRY(flash.SetCredit(transaction, file.number(), left));
  if (credit_wanted_ <= left) return {};
  return flash.SetCredit(
      transaction, file.number(),
      std::min<uint64_t>(credit_wanted_, left + TRY(flash.AvailablePages(transaction))));
}

Status WriteBackBlock(const File& file, uint64_t block) {
  Storage& storage = file.storage();
  const InodeHot hot = file.hot();
  const BlockState before = TRY(LoadBlock(storage, hot, block));
  const Interval bytes = BlockInterval(block).Within({0, AlignUp(hot.data_end, kPageBytes)});
  std::byte* merged = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kBlockBytes));
  TRY(ReadBytes(file.context(), hot, bytes, merged, Caching::kPeek));

  FlashWrite write(file.context());
  uint64_t moved = 0;
  bool cached = false;
  for (uint64_t at = bytes.begin; at < bytes.end; at += kPageBytes) {
    const Interval page{at, at + kPageBytes};
    const FlashPage old = before.page(at % kBlockBytes / kPageBytes);
    // Pages that are on flash already go too, so that the block becomes one extent again.
    if (old == FlashPage::kNone && !TRY(IsBacked(storage.memory, hot, page))) continue;
    if (TouchesDirect(file, page)) continue;
    cached |=
        old != FlashPage::kNone && file.context().cache.Find(old) != HostCache::Presence::kAbsent;
    write.Add(page, merged + (at - bytes.begin));
    moved += kPageBytes;
  }
  if (write.empty()) return {};
  TRY(MarkUnsettled(file));
  TRY(write.NoteChanges(file, {}));
  TRY(write.CountCovered(file));
  TRY(write.Send(cached, [] {}));

  Transaction transaction = TRY(storage.journal.Begin());
  TRY(write.Prepare(file, transaction));
  BlockState after = before;
  write.Place(block, after);
  TRY(BlockMapEditor(file, transaction).Replace(block, before, after));
  TRY(write.Stage(file, transaction));
  TRY(file.Commit(transaction));
  file.lock().written_back.Add(moved);
  return {};
}

}  // namespace mssdfs
