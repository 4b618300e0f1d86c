#include "ulibfs/data/update/full_volume.h"

#include <algorithm>
#include <vector>

#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/settle.h"

namespace mssdfs {
namespace {

// A block that is one extent needs no record, but may need one once some of its pages have been
// written out of place. Where metadata has filled the memory zone, that cannot go on for ever. So
// the old places are held, and the new bytes are then moved back into them.
class OldPlaces {
 public:
  explicit OldPlaces(const File& file) : file_(file), storage_(file.storage()) {}
  OldPlaces(const OldPlaces&) = delete;
  OldPlaces& operator=(const OldPlaces&) = delete;
  ~OldPlaces() {
    if (holds_.empty()) return;
    const auto locked = storage_.journal.Begin();
    if (!locked.ok()) return;
    for (FlashAllocator::Hold* hold : holds_) FlashAllocator::LetGo(*locked, hold);
  }

  // For pages that are about to be written, in the order of their offsets.
  Status Hold(std::span<const Interval> pieces) {
    std::vector<FlashExtent> extents;
    for (const Interval piece : pieces) {
      for (Interval pages = Touched(piece, kPageBytes); !pages.empty(); pages.begin++) {
        const uint64_t block = pages.begin / kPagesPerBlock;
        if (blocks_.empty() || blocks_.back().number != block) {
          blocks_.push_back({block, TRY(LoadBlock(storage_, file_.hot(), block))});
        }
        const FlashPage old = blocks_.back().old.page(pages.begin % kPagesPerBlock);
        if (old == FlashPage::kNone || NeedsRecord(blocks_.back().old)) continue;
        if (extents.empty() || extents.back().first + extents.back().pages != old) {
          extents.push_back({old, 0});
        }
        extents.back().pages++;
      }
    }
    const Transaction locked = TRY(storage_.journal.Begin());
    for (const FlashExtent extent : extents) {
      holds_.push_back(TRY(storage_.flash.HoldExtent(locked, file_.context().client, extent)));
    }
    return {};
  }

  Status MoveBack() {
    std::erase_if(blocks_, [](const Block& block) { return NeedsRecord(block.old); });
    std::byte* buffer =
        TRY(BounceBuffer::Get(BounceBuffer::kWriting, blocks_.size() * kBlockBytes));
    FlashWrite write(file_.context());
    std::vector<BlockRequest> reads;
    std::vector<FlashPage> places;
    for (const auto& [number, old] : blocks_) {
      const BlockState now = TRY(LoadBlock(storage_, file_.hot(), number));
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
    TRY(storage_.block.Read(reads, [] {}));
    TRY(write.SendTo(places));
    return Commit(write);
  }

 private:
  struct Block {
    uint64_t number;
    BlockState old;
  };

  Status Commit(FlashWrite& write) const {
    Transaction transaction = TRY(storage_.journal.Begin());
    BlockMapEditor map(file_, transaction);
    for (const Block& block : blocks_) {
      const BlockState before = TRY(map.Load(block.number));
      BlockState after = before;
      write.Place(block.number, after);
      TRY(map.Replace(block.number, before, after));
    }
    TRY(write.Stage(file_, transaction));
    return file_.Commit(transaction);
  }

  const File& file_;
  Storage& storage_;
  std::vector<Block> blocks_;
  std::vector<FlashAllocator::Hold*> holds_;
};

bool IsShortOfRecords(const Storage& storage) {
  return storage.memory.free_bytes() < storage.journal.KeptBytes() + 2 * kGroupBytes;
}

}  // namespace

Result<bool> IsPromised(const File& file, Interval bytes) {
  const InodeCold cold = file.cold();
  const uint64_t unstored = TRY(CountUnstoredPages(file, bytes));
  if (unstored == 0) return true;
  return unstored <= cold.flash_credit &&
         TRY(CountUnstoredPages(file, bytes.Within(ReservedPages(cold)))) == unstored;
}

Result<uint64_t> StepOnFullVolume(const File& file) {
  return std::clamp(TRY(file.storage().flash.FreePages()) * kPageBytes, kPageBytes, kMiB);
}

Result<Traffic> RunOnFullVolume(const File& file, Update&& update, bool atomic,
                                std::optional<Completion> completion) {
  const std::vector<Interval> for_flash = TRY(update.KeepZones());
  OldPlaces old(file);
  const bool moves_back =
      !for_flash.empty() && IsShortOfRecords(file.storage()) && old.Hold(for_flash).ok();
  const Traffic traffic = TRY(update.Run(atomic, completion));
  // The write is done whatever comes of this.
  if (moves_back) Ignore(old.MoveBack());
  return traffic;
}

}  // namespace mssdfs
