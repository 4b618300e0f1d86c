#ifndef ULIBFS_DATA_EXTENTS_BLOCK_STATE_H_
#define ULIBFS_DATA_EXTENTS_BLOCK_STATE_H_

#include <array>
#include <cstdint>
#include <span>

#include "ulibfs/format/inode.h"

namespace mssdfs {

// Where the bytes of one 64 KiB block are. A page that is not on flash is in memory or is a hole.
// A page on flash is overlaid by the ranges that are newer in memory. Offsets are within the block.
class BlockState {
 public:
  // Every read of flash makes and copies a few, so these leave the unused ranges alone.
  BlockState() {}  // NOLINT(*-member-init, *-use-equals-default)
  BlockState(const BlockState& other) { *this = other; }  // NOLINT(*-member-init)
  BlockState& operator=(const BlockState& other) {
    pages_ = other.pages_;
    range_count_ = other.range_count_;
    for (size_t i = 0; i < range_count_; i++) ranges_[i] = other.ranges_[i];
    return *this;
  }

  // False if the ranges are not as the format demands.
  bool Decode(const BlockRecord& record);
  // Needs ranges().size() <= kMaxRanges.
  BlockRecord Encode() const;

  const std::array<FlashPage, kPagesPerBlock>& pages() const { return pages_.page; }
  FlashPage page(uint64_t index) const { return pages_.page[index]; }
  bool on_flash(uint64_t index) const { return page(index) != FlashPage::kNone; }
  // A bit for each page on flash.
  uint32_t mask() const;
  std::span<const Interval> ranges() const { return {ranges_.data(), range_count_}; }
  bool HasRangeIn(Interval bytes) const;
  // Whether memory can be stored to here with no reader seeing it: all of it is read from flash.
  bool Hides(Interval bytes) const;

  // Whether none of it is read from flash.
  bool InMemory(Interval bytes) const;
  // Whether a page has the same place and the same ranges in both.
  bool SamePage(uint64_t index, const BlockState& other) const;

  // Puts a page on flash, or takes it off with kNone. Either way its ranges go.
  void SetPage(uint64_t index, FlashPage page);
  // Gives a page on flash another place there. Its ranges stay.
  void MovePage(uint64_t index, FlashPage page) { pages_.page[index] = page; }
  // Takes the pages that these bytes touch off flash.
  void DropPages(Interval bytes);
  // Notes that these bytes are newer in memory, merging ranges. A page covered whole leaves flash.
  void NoteInMemory(Interval bytes);
  // Gives page `index` what `other` has at `other_index`.
  void CopyPage(uint64_t index, const BlockState& other, uint64_t other_index);
  void DropRangesFrom(uint64_t offset) { RemoveRange({offset, kBlockBytes}); }

 private:
  void AddRange(Interval bytes);
  void RemoveRange(Interval bytes);

  BlockPages pages_{};
  // Room for what an exchange between two full blocks can make, until the caller checks the count.
  union {
    std::array<Interval, 2 * kMaxRanges + 2 * kPagesPerBlock> ranges_;
  };
  size_t range_count_ = 0;
};

// Whether so many of a block's pages, in so many pieces of flash, are slow to read.
constexpr bool IsScattered(uint64_t pages, uint64_t pieces) {
  return pages >= kPagesPerBlock / 2 && pieces > 2;
}

constexpr Interval PageInterval(uint64_t index) {
  return {index * kPageBytes, (index + 1) * kPageBytes};
}

constexpr Interval BlockInterval(uint64_t block) {
  return {block * kBlockBytes, (block + 1) * kBlockBytes};
}

// The part of a file's bytes that lies in a block, as offsets within that block.
constexpr Interval WithinBlock(Interval bytes, uint64_t block) {
  const Interval part = bytes.Within(BlockInterval(block));
  if (part.empty()) return {};
  return {part.begin - block * kBlockBytes, part.end - block * kBlockBytes};
}

// The indices of the pages or blocks that the bytes touch.
constexpr Interval Touched(Interval bytes, uint64_t unit) {
  if (bytes.empty()) return {};
  return {bytes.begin / unit, DivideUp(bytes.end, unit)};
}

// A bit for each line of a block's page that these bytes of the block touch.
constexpr uint64_t LinesOf(Interval bytes, uint64_t page) {
  const Interval lines = Touched(bytes.Within(PageInterval(page)), kLineBytes);
  return lines.empty() ? 0 : UINT64_MAX >> (64 - lines.size()) << lines.begin % 64;
}

// A bit for each page that these bytes of a block touch.
constexpr uint32_t MaskOf(Interval bytes) {
  const Interval pages = Touched(bytes, kPageBytes);
  return ((1U << pages.size()) - 1) << pages.begin;
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_EXTENTS_BLOCK_STATE_H_
