#include "ulibfs/data/update/flash_write.h"

#include <algorithm>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/device/block/bounce_buffer.h"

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

// The bytes are whole pages, at most a block. Returns a bit for each that is damaged.
Result<uint32_t> ReadAroundDamage(const File& file, Interval bytes, std::byte* to) {
  const Status read = file.ReadAfresh(bytes, to);
  if (!IsDamagedData(read.error())) return read.ok() ? Result<uint32_t>(0) : read.error();
  uint32_t damaged = 0;
  for (uint64_t at = 0; at < bytes.size(); at += kPageBytes) {
    const Status page = file.ReadAfresh(Interval::Of(bytes.begin + at, kPageBytes), to + at);
    if (!IsDamagedData(page.error())) TRY(page);
    if (!page.ok()) damaged |= 1U << at / kPageBytes;
  }
  return damaged;
}

}  // namespace

void FlashWrite::Add(Interval bytes, const std::byte* data) {
  runs_.push_back(bytes);
  transfer_.Add(data, bytes.size() / kPageBytes);
}

Status FlashWrite::NoteChanges(const File& file, Interval written) {
  if (!transfer_.takes_records()) return {};
  const ExtentMap extents = file.extents();
  uint64_t index = 0;
  for (const Interval run : runs_) {
    for (uint64_t at = run.begin; at < run.end; at += kPageBytes, index++) {
      const uint64_t block = at / kBlockBytes;
      const BlockState state = TRY(extents.Load(block));
      const uint64_t data_bytes = WithinBlock({0, extents.hot().data_end}, block).size();
      transfer_.NoteChange(index, {state, data_bytes, WithinBlock(written, block)},
                           at % kBlockBytes / kPageBytes);
    }
  }
  return {};
}

Status FlashWrite::CountCovered(const File& file) {
  const ExtentMap extents = file.extents();
  const InodeCold cold = file.cold();
  const Interval credited = cold.flash_credit == 0 ? Interval{} : ReservedPages(cold);
  uint64_t holes = 0;
  for (const Interval run : runs_) {
    holes += TRY(extents.CountHoles(run.Within(credited)));
    if (extents.hot().flash_pages == 0) continue;
    FlashExtent old{};
    const auto count = [&](FlashExtent extent) {
      const Result<uint64_t> freed = file.flash().CountWithOneOwner(extent);
      replaced_ += freed.ok() ? *freed : 0;
    };
    TRY(extents.ForEachFlashPage(run, [&](uint64_t /*index*/, FlashPage page) {
      if (page != old.first + old.pages) count(std::exchange(old, {page, 0}));
      old.pages++;
    }));
    count(old);
  }
  credit_spent_ = std::min<uint64_t>(holes, cold.flash_credit);
  // Between two reservations the credit may be for holes further on, and is kept for them.
  if (credit_spent_ != 0 && MayHaveUncreditedHoles(extents.hot(), cold)) {
    const uint64_t later = TRY(extents.CountHoles({runs_.back().end, credited.end}));
    credit_wanted_ = std::min<uint64_t>(later, cold.flash_credit);
  }
  return {};
}

Status FlashWrite::Place(Transaction& transaction, uint64_t block, BlockState& state) {
  uint64_t first = 0;
  for (const Interval run : runs_) {
    if (const Interval part = WithinBlock(run, block); !part.empty()) {
      const uint64_t index = first + (block * kBlockBytes + part.begin - run.begin) / kPageBytes;
      TRY(transfer_.Place(transaction, index, Touched(part, kPageBytes), state));
    }
    first += run.size() / kPageBytes;
  }
  return {};
}

Status FlashWrite::Finish(const File& file, Transaction& transaction) {
  for (const Interval run : runs_) TRY(file.ReleasePages(transaction, run));
  if (credit_spent_ == 0) return {};
  const FlashAllocator& flash = file.flash();
  const uint64_t left =
      SubtractOrZero(TRY(StagedCold(transaction, file.number())).flash_credit, credit_spent_);
  TRY(flash.SetCredit(transaction, file.number(), left));
  return flash.RaiseCredit(transaction, file.number(), credit_wanted_, transfer_.hold());
}

Status FlashWrite::Commit(const File& file) {
  return file.Transact([&](Transaction& transaction) -> Status {
    ExtentEditor map = file.EditExtents(transaction);
    if (TRY(map.Grow(block_limit()))) TRY(file.Commit(transaction));
    uint64_t block = 0;
    for (const Interval run : runs_) {
      for (block = std::max(block, run.begin / kBlockBytes); block * kBlockBytes < run.end;
           block++) {
        TRY(Place(transaction, block, *TRY(map.Edit(block))));
        TRY(map.Save());
      }
    }
    TRY(Finish(file, transaction));
    TRY(file.Commit(transaction));
    LetGo();
    return {};
  });
}

Status WriteBackBlock(const File& file, uint64_t block) {
  const ExtentMap extents = file.extents();
  const BlockState state = TRY(extents.Load(block));
  const Interval bytes = BlockInterval(block).Within({0, AlignUp(file.hot().data_end, kPageBytes)});
  std::byte* merged = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kBlockBytes));
  const uint32_t damaged = TRY(ReadAroundDamage(file, bytes, merged));
  FlashWrite write(file.flash_io());
  uint64_t moved = 0;
  const Caching caching =
      file.flash_io().cache().HasAny(state.pages()) ? Caching::kUse : Caching::kPeek;
  for (uint64_t at = bytes.begin; at < bytes.end; at += kPageBytes) {
    const Interval page{at, at + kPageBytes};
    const FlashPage old = state.page(at % kBlockBytes / kPageBytes);
    // Pages that are on flash already go too, so that the block becomes one extent again.
    if ((old == FlashPage::kNone && !TRY(extents.IsBacked(page))) || TouchesDirect(file, page) ||
        (damaged & MaskOf(WithinBlock(page, block))) != 0)
      continue;

    write.Add(page, merged + (at - bytes.begin));
    moved += kPageBytes;
  }
  if (write.empty()) return {};
  TRY(MarkUnsettled(file));
  TRY(write.NoteChanges(file, {}));
  TRY(write.CountCovered(file));
  TRY(write.Send(caching, [] {}));
  TRY(write.Commit(file));
  file.lock().written_back.Add(moved);
  return {};
}

}  // namespace mssdfs
