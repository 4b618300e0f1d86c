#include "ulibfs/data/extents/block_state.h"

#include <algorithm>

#include "ulibfs/base/result.h"

namespace mssdfs {

bool BlockState::Decode(const BlockRecord& record) {
  pages_ = record.pages;
  range_count_ = 0;
  for (const BlockRanges::Range stored : record.ranges.range) {
    if (stored.bytes == 0) break;
    const Interval range{stored.first, uint64_t{stored.first} + stored.bytes};
    if (range.end > kBlockBytes || !range.Inner(kPageBytes).empty() ||
        (range_count_ > 0 && range.begin <= ranges_[range_count_ - 1].end) ||
        !on_flash(range.begin / kPageBytes) || !on_flash((range.end - 1) / kPageBytes)) {
      return false;
    }
    ranges_[range_count_++] = range;
  }
  return true;
}

BlockRecord BlockState::Encode() const {
  MSSDFS_CHECK(range_count_ <= kMaxRanges);
  BlockRecord record{pages_, {}};
  for (size_t i = 0; i < range_count_; i++) {
    record.ranges.range[i] = {static_cast<uint16_t>(ranges_[i].begin),
                              static_cast<uint16_t>(ranges_[i].size())};
  }
  return record;
}

uint32_t BlockState::mask() const {
  uint32_t mask = 0;
  for (uint64_t index = 0; index < kPagesPerBlock; index++) {
    if (on_flash(index)) mask |= 1U << index;
  }
  return mask;
}

bool BlockState::HasRangeIn(Interval bytes) const {
  return std::any_of(ranges().begin(), ranges().end(),
                     [bytes](Interval range) { return !range.Within(bytes).empty(); });
}

bool BlockState::Hides(Interval bytes) const {
  return (MaskOf(bytes) & ~mask()) == 0 && !HasRangeIn(bytes);
}

bool BlockState::InMemory(Interval bytes) const {
  const Interval pages = Touched(bytes, kPageBytes);
  for (uint64_t index = pages.begin; index < pages.end; index++) {
    const Interval part = bytes.Within(PageInterval(index));
    const auto covers = [part](Interval range) { return range.Within(part).size() == part.size(); };
    if (on_flash(index) && std::none_of(ranges().begin(), ranges().end(), covers)) return false;
  }
  return true;
}

bool BlockState::SamePage(uint64_t index, const BlockState& other) const {
  const auto covered_by = [index](const BlockState& a, const BlockState& b) {
    return std::all_of(a.ranges().begin(), a.ranges().end(), [&](Interval range) {
      return b.InMemory(range.Within(PageInterval(index)));
    });
  };
  return page(index) == other.page(index) && covered_by(*this, other) && covered_by(other, *this);
}

void BlockState::SetPage(uint64_t index, FlashPage page) {
  pages_.page[index] = page;
  RemoveRange(PageInterval(index));
}

void BlockState::DropPages(Interval bytes) {
  for (Interval pages = Touched(bytes, kPageBytes); !pages.empty(); pages.begin++)
    SetPage(pages.begin, FlashPage::kNone);
}

void BlockState::NoteInMemory(Interval bytes) {
  const Interval pages = Touched(bytes, kPageBytes);
  for (uint64_t index = pages.begin; index < pages.end; index++) {
    if (!on_flash(index)) continue;
    const Interval page = PageInterval(index);
    AddRange(bytes.Within(page));
    if (std::any_of(ranges().begin(), ranges().end(),
                    [page](Interval range) { return range.Within(page).size() == kPageBytes; })) {
      SetPage(index, FlashPage::kNone);
    }
  }
}

void BlockState::CopyPage(uint64_t index, const BlockState& other, uint64_t other_index) {
  SetPage(index, other.page(other_index));
  const uint64_t shift = (index - other_index) * kPageBytes;  // may wrap, and wraps back
  for (const Interval range : other.ranges()) {
    const Interval part = range.Within(PageInterval(other_index));
    if (!part.empty()) AddRange({part.begin + shift, part.end + shift});
  }
}

void BlockState::AddRange(Interval bytes) {
  for (const Interval range : ranges()) {
    if (range.begin <= bytes.end && bytes.begin <= range.end) {
      bytes = {std::min(bytes.begin, range.begin), std::max(bytes.end, range.end)};
    }
  }
  RemoveRange(bytes);
  MSSDFS_CHECK(range_count_ < ranges_.size());
  size_t at = range_count_++;
  for (; at > 0 && ranges_[at - 1].begin > bytes.begin; at--) ranges_[at] = ranges_[at - 1];
  ranges_[at] = bytes;
}

void BlockState::RemoveRange(Interval bytes) {
  size_t kept = 0;
  for (size_t i = 0; i < range_count_; i++) {
    Interval range = ranges_[i];
    if (range.begin < bytes.begin && range.end > bytes.end) {
      // Then no other range is touched.
      std::copy_backward(&ranges_[i], &ranges_[range_count_], &ranges_[range_count_ + 1]);
      ranges_[i].end = bytes.begin;
      ranges_[i + 1].begin = bytes.end;
      range_count_++;
      return;
    }
    if (range.begin < bytes.begin) {
      range.end = std::min(range.end, bytes.begin);
    } else {
      range.begin = std::max(range.begin, bytes.end);
    }
    if (!range.empty()) ranges_[kept++] = range;
  }
  range_count_ = kept;
}

}  // namespace mssdfs
