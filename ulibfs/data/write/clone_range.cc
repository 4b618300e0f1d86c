#include "ulibfs/data/write/clone_range.h"

#include <vector>

#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/update/update.h"
#include "ulibfs/data/write/swap_range.h"

namespace mssdfs {
namespace {

// Puts pages of one file in another, where that one has no flash and no reader looks.
class PageSharer {
 public:
  // From `shared_end` of the source on, pages are copied.
  PageSharer(const File& from, Interval pages, uint64_t shared_end, const File& to, uint64_t offset)
      : from_(from),
        to_(to),
        shared_end_(shared_end),
        distance_(offset - pages.begin),
        target_(Interval::Of(offset, pages.size())) {}

  Status Run() {
    TRY(MarkUnsettled(to_));
    for (uint64_t at = target_.begin; at < target_.end;) {
      const uint64_t data = TRY(
          from_.extents().Find({at - distance_, target_.end - distance_}, ExtentMap::Seek::kData));
      at = data + distance_;
      if (at == target_.end) break;
      uint64_t next = 0;
      TRY(to_.Transact([&](Transaction& transaction) -> Status {
        next = TRY(StageSome(transaction, at));
        return to_.Commit(transaction);
      }));
      for (const Interval run : in_memory_) TRY(Copy(run));
      at = next;
    }
    return {};
  }

 private:
  // Returns where it has stopped.
  Result<uint64_t> StageSome(Transaction& transaction, uint64_t at) {
    constexpr uint64_t kMostBytes = 256 * kBlockBytes;
    // Each page that a transaction changes needs memory.
    constexpr int kMostCountPages = 12;
    in_memory_.clear();
    count_pages_ = 0;
    ExtentEditor map = to_.EditExtents(transaction);
    if (from_.hot().flash_pages != 0 && TRY(map.Grow(DivideUp(target_.end, kBlockBytes))))
      TRY(to_.Commit(transaction));
    const ExtentMap source = from_.extents();
    const uint64_t end = std::min(target_.end, AlignDown(at, kBlockBytes) + kMostBytes);
    for (; at < end && count_pages_ < kMostCountPages;
         at = std::min(end, AlignUp(at + 1, kBlockBytes)))
      TRY(StageBlock(transaction, map, source,
                     Interval{at, end}.Within(BlockInterval(at / kBlockBytes))));
    return at;
  }

  Status StageBlock(Transaction& transaction, ExtentEditor& map, const ExtentMap& source,
                    Interval part) {
    BlockState& state = *TRY(map.Edit(part.begin / kBlockBytes));
    BlockState original;
    FlashExtent run{};
    for (uint64_t at = part.begin; at < part.end; at += kPageBytes) {
      const uint64_t other = at - distance_;
      if (at == part.begin || other % kBlockBytes == 0)
        original = TRY(source.Load(other / kBlockBytes));
      const uint64_t index = other % kBlockBytes / kPageBytes;
      const FlashPage page = original.page(index);
      if (page == FlashPage::kNone || original.HasRangeIn(PageInterval(index)) ||
          other >= shared_end_) {
        if (page != FlashPage::kNone || TRY(source.IsBacked(Interval::Of(other, kPageBytes))))
          NoteInMemory(at);
        continue;
      }
      state.SetPage(at % kBlockBytes / kPageBytes, page);
      // fallocate may have given it memory.
      if (to_.hot().memory_pages != 0)
        TRY(to_.ReleasePages(transaction, Interval::Of(at, kPageBytes)));
      if (page != run.first + run.pages) TRY(Share(transaction, std::exchange(run, {page, 0})));
      run.pages++;
    }
    TRY(Share(transaction, run));
    return map.Save();
  }

  Status Share(Transaction& transaction, FlashExtent run) {
    if (run.pages == 0) return {};
    const uint64_t page = Raw(run.first) / kShareCountsPerPage;
    if (std::exchange(last_count_page_, page) != page) count_pages_++;
    return to_.flash().Share(transaction, run);
  }

  void NoteInMemory(uint64_t at) {
    if (in_memory_.empty() || in_memory_.back().end != at || in_memory_.back().size() == kMiB)
      in_memory_.push_back({at, at});
    in_memory_.back().end += kPageBytes;
  }

  Status Copy(Interval run) const {
    std::vector<std::byte> bytes(run.size());
    TRY(from_.ReadAfresh(Interval::Of(run.begin - distance_, run.size()), bytes.data()));
    const Traffic traffic = TRY(ApplyUpdate(to_, run, bytes.data(), {}));
    to_.lock().byte_path.Add(traffic.byte_path);
    to_.lock().block_path.Add(traffic.block_path);
    return {};
  }

  const File& from_;
  const File& to_;
  const uint64_t shared_end_;
  const uint64_t distance_;  // it may wrap round
  const Interval target_;
  std::vector<Interval> in_memory_;  // of the target, and yet to be copied
  int count_pages_ = 0;
  uint64_t last_count_page_ = UINT64_MAX;
};

class Cloning {
 public:
  Cloning(const File& from, Interval bytes, const File& to, uint64_t offset)
      : from_(from),
        to_(to),
        data_(bytes.Within({0, from.hot().data_end})),
        target_(Interval::Of(offset, bytes.size())),
        completion_{data_.empty() ? 0 : offset + data_.size(), target_.end} {}

  Status Run() {
    const bool appends = target_.begin >= to_.hot().data_end && !to_.maybe_mapped();
    const Status status = appends
                              ? Append()
                              : ChangeUnderMappings(to_, target_, Effect::kReplaces, target_.end,
                                                    [this] { return Overwrite(); });
    if (!status.ok()) TRY(TrimAfterFailure(to_, target_));
    return status;
  }

 private:
  Status Fill(const File& file, uint64_t offset) const {
    if (data_.empty()) return {};
    // Past the source's data its last page may hold anything, which the target must not show.
    const bool shows_more = to_.hot().data_end > completion_.data_end;
    const uint64_t shared_end = shows_more ? AlignDown(data_.end, kPageBytes) : data_.end;
    TRY(PageSharer(from_, data_.Outer(kPageBytes), shared_end, file, offset).Run());
    // Bytes in memory are durable before the record that shows them.
    to_.memory().persistence().Fence(Site::kDataBeforeCommitFence);
    return {};
  }

  // The pages go past the end of the data, where a crash takes them away again.
  Status Append() const {
    TRY(ClearGap(to_, completion_.data_end));
    TRY(Fill(to_, target_.begin));
    return to_.Transact([this](Transaction& transaction) -> Status {
      to_.EndViews(transaction);
      TRY(to_.Complete(transaction, completion_));
      return to_.Commit(transaction);
    });
  }

  // The pages go to a nameless file, and are then swapped in.
  Status Overwrite() const {
    const File staging = TRY(to_.CreateStaging());
    const Interval pages = target_.Outer(kPageBytes);
    const uint64_t offset = pages.begin % kHugePageBytes;
    const Status status = [&]() -> Status {
      TRY(staging.CommitInPlace(offset + pages.size()));
      if (!data_.empty()) TRY(ClearGap(to_, pages.begin));
      TRY(Fill(staging, offset));
      return ExchangePages({to_, pages.begin}, {staging, offset}, pages.size(), completion_);
    }();
    TRY(Destroy(staging));
    return status;
  }

  const File& from_;
  const File& to_;
  const Interval data_;  // of the source; the rest of the bytes are zeros
  const Interval target_;
  const Completion completion_;
};

}  // namespace

Status CloneRange(const File& from, Interval bytes, const File& to, uint64_t offset) {
  // An exchange is one transaction, whose record grows with it.
  while (!bytes.empty()) {
    const bool whole = to.strict() || offset >= to.hot().data_end;
    const Interval part = whole ? bytes : bytes.Within(Interval::Of(bytes.begin, kGiB));
    TRY(Cloning(from, part, to, offset).Run());
    bytes.begin = part.end;
    offset += part.size();
  }
  return {};
}

}  // namespace mssdfs
