#include "ulibfs/data/write/diff.h"

#include <bit>
#include <cstring>
#include <vector>

#include "ulibfs/data/flash/line_diff.h"
#include "ulibfs/data/update/backing.h"

namespace mssdfs {
namespace {

class Diff {
 public:
  Diff(const File& file, Interval bytes, const std::byte* data, std::vector<Interval>& changes)
      : file_(file), extents_(file.extents()), bytes_(bytes), data_(data), changes_(changes) {}

  // Returns whether the changes are few enough.
  Result<bool> Compare() {
    uint64_t budget = bytes_.Outer(kPageBytes).size() / kFewChanges - 1;
    if (file_.strict()) budget = std::min(budget, kMaxLoggedBytes);
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) {
      BlockState state = TRY(extents_.Load(block));
      const Interval pages = Touched(bytes_.Within(BlockInterval(block)), kPageBytes);
      const size_t first_change = changes_.size();
      for (uint64_t page = pages.begin; page < pages.end; page++) {
        if (!TRY(ComparePage(state, page)) || changed_bytes_ > budget) return false;
      }
      for (const Interval change : std::span(changes_).subspan(first_change)) {
        state.NoteInMemory(WithinBlock(change, block));
        if (state.ranges().size() > kMaxRanges) return false;
      }
    }
    return true;
  }

 private:
  // What is in memory counts as changed: a killed writer may have left it unflushed.
  Result<bool> ComparePage(const BlockState& state, uint64_t page) {
    const Interval whole = PageInterval(page);
    const Interval part = bytes_.Within(whole);
    const uint64_t index = page % kPagesPerBlock;
    if (!state.on_flash(index)) {
      Note(part);
      return extents_.IsBacked(part);
    }
    std::array<std::byte, kPageBytes> old;
    if (!file_.flash_io().cache().Peek(state.page(index), old.data())) return false;
    const std::byte* fresh = data_ + (part.begin - bytes_.begin);
    std::array<std::byte, kPageBytes> merged;
    if (part.size() != kPageBytes) {
      merged = old;
      std::memcpy(&merged[part.begin - whole.begin], fresh, part.size());
      fresh = merged.data();
    }
    uint64_t changed = ChangedLines(old.data(), fresh);
    for (const Interval range : state.ranges()) changed |= LinesOf(range, index);
    for (; changed != 0; changed &= changed - 1) {
      const uint64_t line = whole.begin + std::countr_zero(changed) * kLineBytes;
      Note(part.Within({line, line + kLineBytes}));
    }
    return true;
  }

  void Note(Interval change) {
    if (change.empty()) return;
    changed_bytes_ += change.size();
    if (!changes_.empty() && changes_.back().end == change.begin &&
        change.begin % kPageBytes != 0) {
      changes_.back().end = change.end;
    } else {
      changes_.push_back(change);
    }
  }

  const File& file_;
  const ExtentMap extents_;
  const Interval bytes_;
  const std::byte* const data_;
  std::vector<Interval>& changes_;  // in order, each within one page
  uint64_t changed_bytes_ = 0;
};

}  // namespace

Result<bool> MayDiff(const HostCache& cache, const ExtentMap& extents, Interval bytes) {
  const InodeHot& hot = extents.hot();
  if (hot.flash_pages == 0 || bytes.end > hot.data_end || bytes.size() > kChunkBytes ||
      bytes.size() < kPageBytes / kFewChanges) {
    return false;
  }
  const uint64_t block = bytes.begin / kBlockBytes;
  const BlockState state = TRY(extents.Load(block));
  const Interval pages = Touched(WithinBlock(bytes, block), kPageBytes);
  for (uint64_t index = pages.begin; index < pages.end; index++) {
    if (state.on_flash(index)) return cache.Find(state.page(index)) == HostCache::Presence::kRead;
  }
  return false;
}

Result<bool> PlanDiff(const File& file, Interval bytes, const std::byte* data,
                      std::vector<Interval>& changes) {
  if (!TRY(Diff(file, bytes, data, changes).Compare())) return false;
  for (const Interval change : changes) {
    const Status backed = Back(file, change, 0, Need::kPartialPage);
    if (backed.code() == ENOSPC) return false;
    TRY(backed);
  }
  return true;
}

}  // namespace mssdfs
