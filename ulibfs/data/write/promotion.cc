#include "ulibfs/data/write/promotion.h"

#include <bit>

#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"

namespace mssdfs {
namespace {

constexpr uint64_t kLargestHotWrite = kBlockBytes / 2;
constexpr size_t kHotRanges = kMaxRanges / 2;

// A block's ranges are the record of its small writes, so nothing has to count them.
bool DeservesMemory(const File& file, BlockState state, Interval written) {
  if (state.ranges().size() < kHotRanges || state.InMemory(written)) return false;
  state.NoteInMemory(written);
  const Watermarks marks = file.watermarks();
  // With too many ranges the block would be read and written back now, so even a short stay in
  // memory costs the device nothing. But it must not be what starts write-back.
  const uint64_t floor = state.ranges().size() > kMaxRanges ? marks.low() : marks.roomy();
  return state.ranges().size() > kHotRanges && file.memory().free_bytes() >= floor + kBlockBytes;
}

// A failure may leave memory under the block's flash pages.
Status Promote(const File& file, uint64_t block, const BlockState& state) {
  const Interval bytes = BlockInterval(block);
  std::byte* merged = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kBlockBytes));
  TRY(file.ReadAfresh(bytes, merged));
  for (uint32_t rest = state.mask(); rest != 0;) {
    const uint64_t first = std::countr_zero(rest);
    const uint64_t end = first + std::countr_one(rest >> first);
    const Interval run{bytes.begin + first * kPageBytes, bytes.begin + end * kPageBytes};
    TRY(Back(file, run, 0, Need::kAhead));
    // Readers see only the ranges of this memory, and those get the bytes that they have.
    TRY(file.memory().Write(file.address(run.begin), merged + first * kPageBytes, run.size(),
                            Site::kPromotionFlush));
    rest &= ~0U << end;
  }
  // The bytes are durable in memory before the record that frees their flash.
  file.memory().persistence().Fence(Site::kPromotionFence);
  return file.Transact([&](Transaction& transaction) -> Status {
    // Settling frees the block map, if this was the last of the file's flash.
    TRY(file.MarkUnsettled(transaction));
    ExtentEditor map = file.EditExtents(transaction);
    TRY(map.Edit(block))->DropPages({0, kBlockBytes});
    TRY(map.Save());
    return file.Commit(transaction);
  });
}

}  // namespace

Status PromoteIfHot(const File& file, Interval bytes) {
  // Under a fixed split, the rule alone says where bytes go.
  if (bytes.size() > kLargestHotWrite || file.router().split() != kAdaptiveSplit ||
      file.router().costs().draining())
    return {};
  for (Interval blocks = Touched(bytes, kBlockBytes);
       !blocks.empty() && file.hot().flash_pages != 0; blocks.begin++) {
    const BlockState state = TRY(file.extents().Load(blocks.begin));
    if (!DeservesMemory(file, state, WithinBlock(bytes, blocks.begin))) continue;
    // The write can do without it.
    if (!Promote(file, blocks.begin, state).ok())
      TRY(TrimAfterFailure(file, BlockInterval(blocks.begin)));
  }
  return {};
}

}  // namespace mssdfs
