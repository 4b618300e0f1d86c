#include "ulibfs/data/update/flash_write.h"
#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {

OldPlaces::~OldPlaces() {
  for (FlashHold* hold : holds_) hold->LetGo();
}

Status OldPlaces::Hold(std::span<const Interval> runs) {
  const uint64_t kept = JournalSet::kLastBytes + file_.watermarks().reserve;
  if (runs.empty() || file_.memory().HasFreeBytes(kept + 2 * kSlabBytes)) return {};
  std::vector<FlashExtent> extents;
  for (const Interval run : runs) {
    for (Interval pages = Touched(run, kPageBytes); !pages.empty(); pages.begin++) {
      const uint64_t block = pages.begin / kPagesPerBlock;
      if (blocks_.empty() || blocks_.back().number != block) {
        blocks_.push_back({block, TRY(file_.extents().Load(block))});
      }
      const FlashPage old = blocks_.back().old.page(pages.begin % kPagesPerBlock);
      if (old == FlashPage::kNone || NeedsRecord(blocks_.back().old)) continue;
      if (!TRY(file_.flash().HasOneOwner(old))) return {};
      if (extents.empty() || extents.back().first + extents.back().pages != old) {
        extents.push_back({old, 0});
      }
      extents.back().pages++;
    }
  }
  for (const FlashExtent extent : extents) {
    holds_.push_back(TRY(file_.flash().HoldExtent(file_.flash_io().client(), extent)));
  }
  held_ = true;
  return {};
}

Status OldPlaces::MoveBack() {
  if (!held_) return {};
  std::erase_if(blocks_, [](const Block& block) { return NeedsRecord(block.old); });
  std::byte* buffer = TRY(BounceBuffer::Get(BounceBuffer::kWriting, blocks_.size() * kBlockBytes));
  FlashWrite write(file_.flash_io());
  std::vector<BlockRequest> reads;
  std::vector<FlashPage> places;
  for (const auto& [number, old] : blocks_) {
    const BlockState now = TRY(file_.extents().Load(number));
    // A block that has gained pages has had its record set aside by fallocate.
    if (!NeedsRecord(now) || (now.mask() & ~old.mask()) != 0) continue;
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if (!now.on_flash(index) || now.page(index) == old.page(index)) continue;
      AppendRequest(reads, now.page(index), buffer);
      write.Add(PageInterval(number * kPagesPerBlock + index), buffer);
      places.push_back(old.page(index));
      buffer += kPageBytes;
    }
  }
  if (write.empty()) return {};
  TRY(file_.flash_io().ReadPages(reads));
  TRY(write.SendTo(places));
  return write.Commit(file_);
}

}  // namespace mssdfs
