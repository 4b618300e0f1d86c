#include "ulibfs/data/mapped/mapped_sync.h"

#include <algorithm>
#include <bit>
#include <vector>

#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/data/flash/line_diff.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/write/diff.h"
#include "ulibfs/data/write/writer.h"

namespace mssdfs {
namespace {

class Saver {
 public:
  Saver(const File& file, const Shadow& shadow)
      : file_(file), shadow_(shadow), size_(file.hot().size()) {}

  Result<uint64_t> Run(Interval pages) {
    uint64_t saved = 0;
    while (saved < kSavedAtOnce && !pages.empty()) {
      Interval touched = shadow_.NextTouched(pages);
      while (saved < kSavedAtOnce && !touched.empty()) {
        const Interval run = CopyChangedRun(touched);
        TRY(Save(run));
        saved += run.size();
        touched.begin = run.end;
      }
      pages.begin = touched.begin;
    }
    return pages.begin;
  }

 private:
  // What lies past the end of the file counts as zeros.
  bool CopyIfChanged(uint64_t offset) {
    const uint64_t used = std::min(kPageBytes, size_ - offset);
    if (used == kPageBytes && shadow_.IsStored(offset, shadow_.At(offset))) return false;
    copy_.resize(copy_.size() + kPageBytes);
    std::byte* const page = &copy_[copy_.size() - kPageBytes];
    CopyRacily(page, shadow_.At(offset), used);
    if (!shadow_.IsStored(offset, page)) return true;
    copy_.resize(copy_.size() - kPageBytes);
    return false;
  }

  Interval CopyChangedRun(Interval pages) {
    copy_.clear();
    while (!pages.empty() && !CopyIfChanged(pages.begin)) pages.begin += kPageBytes;
    uint64_t end = pages.begin + copy_.size();
    while (end < pages.end && copy_.size() < kSavedAtOnce && CopyIfChanged(end)) end += kPageBytes;
    return {pages.begin, end};
  }

  Status Save(Interval run) {
    if (run.empty()) return {};
    first_ = run.begin;
    if (!TRY(file_.extents().TouchesFlash(run))) return Write(run);
    // This also puts the old pages in the cache, where the writer's diff looks for them.
    std::vector<std::byte> old(run.size());
    TRY(file_.Read(run, old.data(), Caching::kUse));
    uint64_t written = run.begin;
    for (uint64_t at = run.begin; at < run.end; at += kPageBytes) {
      const uint64_t lines = std::popcount(ChangedLines(&old[at - first_], &copy_[at - first_]));
      if (lines * kLineBytes * kFewChanges >= kPageBytes) continue;
      TRY(Write({written, at}));
      written = at + kPageBytes;
      TRY(Write({at, written}));
    }
    return Write({written, run.end});
  }

  Status Write(Interval pages) const {
    const auto copy_of = [this](uint64_t offset) { return &copy_[offset - first_]; };
    for (uint64_t at = pages.begin; at < pages.end; at += kPageBytes)
      shadow_.NoteStored(at, nullptr);
    for (Interval rest = pages.Within({0, size_}); !rest.empty();) {
      Writer writer(file_.flash_io(), copy_of(rest.begin), Caching::kUse);
      rest.begin += TRY(writer.WritePastMappings(file_, rest, Writer::FastPath::kUntried));
    }
    for (uint64_t at = pages.begin; at < pages.end; at += kPageBytes)
      shadow_.NoteStored(at, copy_of(at));
    return {};
  }

  const File& file_;
  const Shadow shadow_;
  const uint64_t size_;
  // The run being saved, as it was at one moment, and its offset.
  std::vector<std::byte> copy_;
  uint64_t first_ = 0;
};

Status FlushLines(const File& file, Interval bytes) {
  return file.memory().ForEachExtent(
      file.address(bytes.begin), bytes.size(), [&](uint64_t /*offset*/, MemoryZone::Extent extent) {
        file.memory().persistence().Flush(extent.data, extent.bytes, Site::kMappedFlush);
        return Status();
      });
}

Status FlushRegion(const File& file, const Region& region, Interval part) {
  if (part.size() < DirtyPages::kLeastBytes) return FlushLines(file, part);
  Regions& regions = file.regions();
  const DirtyPages::Key key{file.number(), region.bytes.begin};
  for (const Interval dirty : regions.dirty_pages().Take(key, part.Outer(kPageBytes),
                                                         regions.HoldsIfAlone(file, region))) {
    const Status flushed = FlushLines(file, dirty);
    if (!flushed.ok()) regions.dirty_pages().Distrust(key);
    TRY(flushed);
  }
  return {};
}

}  // namespace

Status FlushDirect(const File& file, Interval bytes) {
  Persistence& persistence = file.memory().persistence();
  const Status flushed = file.regions().ForEach(
      file, bytes.Within({0, file.hot().data_end}), [&](Region& region, Interval part) {
        return region.direct() && region.writable ? FlushRegion(file, region, part) : Status();
      });
  // The stores are durable when the call returns. After a failure too, some count as flushed.
  persistence.Fence(Site::kMappedFence);
  TRY(flushed);
  return persistence.Health();
}

Result<uint64_t> SaveShadows(const File& file, Interval bytes) {
  Regions& regions = file.regions();
  const Interval pages = bytes.Within({0, file.hot().size()}).Outer(kPageBytes);
  const Region* const region = regions.Find(file, pages, Regions::Kind::kWritableShadow);
  if (region == nullptr) return bytes.end;
  const Shadow shadow = TRY(regions.ShadowOf(*region));
  if (!shadow.exists()) return region->bytes.end;
  return Saver(file, shadow).Run(region->bytes.Within(pages));
}

}  // namespace mssdfs
