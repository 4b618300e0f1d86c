#include "ulibfs/data/write/diff_write.h"

#include <bit>
#include <cstring>
#include <vector>

#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/update/line_diff.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

class DiffWrite {
 public:
  DiffWrite(const File& file, Interval bytes, const std::byte* data)
      : file_(file), hot_(file.hot()), bytes_(bytes), data_(data) {}

  uint64_t changed_bytes() const { return changed_bytes_; }

  // Returns whether the changes are few enough.
  Result<bool> Compare() {
    uint64_t budget = bytes_.Outer(kPageBytes).size() / kFewChanges - 1;
    if (file_.context().strict()) budget = std::min(budget, kMaxLoggedBytes);
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) {
      BlockState state = TRY(LoadBlock(file_.storage(), hot_, block));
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

  // Returns whether the memory zone has room.
  Result<bool> BackChanges() const {
    for (const Interval change : changes_) {
      const Status backed = Back(file_, change, 0, Need::kPartialPage);
      if (backed.code() == ENOSPC) return false;
      TRY(backed);
    }
    return true;
  }

  Status Commit() const {
    if (changes_.empty()) return CompleteInPlace(file_, 0);
    Transaction transaction = TRY(file_.storage().journal.Begin());
    file_.context().open.EndViews(transaction, file_.number());
    BlockMapEditor map(file_, transaction);
    for (const Interval change : changes_) {
      const uint64_t block = change.begin / kBlockBytes;
      const BlockState before = TRY(map.Load(block));
      BlockState after = before;
      after.NoteInMemory(WithinBlock(change, block));
      TRY(map.Replace(block, before, after));
    }
    TRY(StageCompletion(file_, transaction, {}));
    for (const Interval change : changes_) {
      const VirtualAddress to = file_.hot().partition.start() + change.begin;
      const std::byte* from = data_ + (change.begin - bytes_.begin);
      TRY(file_.context().strict()
              ? transaction.Write(to, from, change.size())
              : file_.memory().Write(to, from, change.size(), Site::kDiffFlush));
    }
    // The lines are durable before the record that shows them.
    if (!file_.context().strict()) file_.memory().persistence().Fence(Site::kDiffFence);
    return file_.Commit(transaction);
  }

 private:
  // What is in memory counts as changed: a killed writer may have left it unflushed.
  Result<bool> ComparePage(const BlockState& state, uint64_t page) {
    const Interval whole = PageInterval(page);
    const Interval part = bytes_.Within(whole);
    const uint64_t index = page % kPagesPerBlock;
    if (!state.on_flash(index)) {
      Note(part);
      return IsBacked(file_.memory(), hot_, part);
    }
    std::array<std::byte, kPageBytes> old;
    if (!file_.context().cache.Copy(state.page(index), {0, kPageBytes}, old.data(), false)) {
      return false;
    }
    const std::byte* fresh = data_ + (part.begin - bytes_.begin);
    std::array<std::byte, kPageBytes> merged;
    if (part.size() != kPageBytes) {
      merged = old;
      std::memcpy(&merged[part.begin - whole.begin], fresh, part.size());
      fresh = merged.data();
    }
    uint64_t changed = ChangedLines(old.data(), fresh);
    for (const Interval range : state.ranges()) {
      const Interval lines = Touched(range.Within(PageInterval(index)), kLineBytes);
      for (uint64_t line = lines.begin; line < lines.end; line++)
        changed |= uint64_t{1} << line % 64;
    }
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
  const InodeHot hot_;
  const Interval bytes_;
  const std::byte* const data_;
  std::vector<Interval> changes_;  // in order, each within one page
  uint64_t changed_bytes_ = 0;
};

}  // namespace

Result<bool> MayDiff(const DataContext& context, const InodeHot& hot, Interval bytes) {
  if (hot.flash_pages == 0 || bytes.end > hot.data_end || bytes.size() > kChunkBytes ||
      bytes.size() < kPageBytes / kFewChanges) {
    return false;
  }
  const uint64_t block = bytes.begin / kBlockBytes;
  const BlockState state = TRY(LoadBlock(context.storage, hot, block));
  const Interval pages = Touched(WithinBlock(bytes, block), kPageBytes);
  for (uint64_t index = pages.begin; index < pages.end; index++) {
    if (state.on_flash(index))
      return context.cache.Find(state.page(index)) == HostCache::Presence::kRead;
  }
  return false;
}

Result<std::optional<uint64_t>> WriteDiff(const File& file, Interval bytes, const std::byte* data) {
  DiffWrite diff(file, bytes, data);
  if (!TRY(diff.Compare()) || !TRY(diff.BackChanges())) return std::optional<uint64_t>();
  TRY(diff.Commit());
  return std::optional(diff.changed_bytes());
}

}  // namespace mssdfs
