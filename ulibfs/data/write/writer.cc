#include "ulibfs/data/write/writer.h"

#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/read/reader.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/full_volume.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/write/diff_write.h"
#include "ulibfs/data/write/in_place.h"
#include "ulibfs/data/write/swap_range.h"

namespace mssdfs {
namespace {

// Reserving ahead is wasted on a write whose successors would go to flash.
bool LooksLikeAppending(const File& file, Interval bytes, Route route) {
  return bytes.begin == file.hot().data_end && (route.unit == 0 || bytes.size() < route.unit);
}

// WriteChunks for promised bytes, where the usual way has found no room.
Result<Traffic> WriteOnFullVolume(const File& file, Interval bytes, const std::byte* data,
                                  uint64_t& done) {
  const bool atomic = file.context().strict() && bytes.begin < file.hot().data_end;
  if (bytes.begin > file.hot().data_end) TRY(ClearGap(file, bytes.begin));
  Traffic total;
  for (Interval step{bytes.begin, bytes.begin}; step.end < bytes.end;) {
    step = {step.end, AlignDown(step.end, kPageBytes) + TRY(StepOnFullVolume(file))};
    std::optional<Completion> completion;
    if (atomic || step.end >= bytes.end) {
      step.end = bytes.end;
      completion = Completion{bytes.end};
    }
    total += TRY(RunOnFullVolume(
        file, Update(file, step, data + (step.begin - bytes.begin), Route{}), atomic, completion));
    done = std::max(done, step.end - bytes.begin);
  }
  return total;
}

}  // namespace

Status ClearGap(const File& file, uint64_t end) {
  const uint64_t data_end = file.hot().data_end;
  const Interval last_page{data_end, std::min(end, AlignUp(data_end, kPageBytes))};
  // Direct regions hold zeros here already, or else stores that have just become part of the file.
  if (!last_page.empty() && !TouchesDirect(file, last_page)) {
    Result<Traffic> zeroed = Update(file, last_page, nullptr, Route{}).Run(false, std::nullopt);
    if (zeroed.code() == ENOSPC) {
      zeroed =
          RunOnFullVolume(file, Update(file, last_page, nullptr, Route{}), false, std::nullopt);
    }
    TRY(zeroed);
  }

  // Pages that were reserved ahead go, so that the gap stays a hole. Those of fallocate stay.
  const Interval gap{AlignUp(data_end, kPageBytes), end};
  const Interval unwanted =
      gap.Within({std::max(file.cold().reserved_end, DirectEnd(file)), end}).Inner(kPageBytes);
  if (!unwanted.empty() && unwanted.begin < file.hot().partition.bytes()) {
    Transaction transaction = TRY(file.storage().journal.Begin());
    TRY(ReleasePages(file, transaction, unwanted));
    TRY(transaction.Commit());
  }
  const Partition partition = file.hot().partition;
  return SplitAtDirect(file, gap.Within({0, partition.bytes()}), [&](Interval part, bool direct) {
    return direct ? Status()
                  : file.memory().ZeroBacked(partition.start() + part.begin, part.size(),
                                             Site::kGapFlush);
  });
}

Status ExtendData(const File& file, uint64_t end) {
  if (end <= file.hot().data_end) return {};
  TRY(ClearGap(file, end));
  return CompleteInPlace(file, end);
}

Result<Traffic> WriteChunks(const File& file, Interval bytes, const std::byte* data, Route route,
                            bool atomic, uint64_t& done) {
  if (bytes.begin > file.hot().data_end) TRY(ClearGap(file, bytes.begin));
  // One move for the whole write rather than one for each level that it passes.
  if (bytes.size() > kChunkBytes && route.unit == 0) Ignore(GrowPartition(file, bytes.end));
  Traffic total;
  for (uint64_t at = bytes.begin; at < bytes.end;) {
    Interval chunk{at, bytes.end - at <= kChunkBytes ? bytes.end
                                                     : AlignDown(at + kChunkBytes, kHugePageBytes)};
    const Interval direct = NextDirect(file, chunk);
    chunk.end = direct.begin == at ? direct.end : direct.begin;
    std::optional<Completion> completion;
    if (chunk.end == bytes.end) completion = Completion{bytes.end};
    total +=
        TRY(Update(file, chunk, data + (at - bytes.begin), direct.begin == at ? Route{} : route)
                .Run(atomic, completion));
    at = chunk.end;
    done = at - bytes.begin;
  }
  return total;
}

Status Writer::SendEarly(const InodeHot& glimpse, Interval bytes) {
  if (bytes.size() > kChunkBytes || TRY(FitsInPlace(context_, glimpse, bytes)) ||
      (caching_ == Caching::kUse && TRY(MayDiff(context_, glimpse, bytes)))) {
    return {};
  }
  route_ = ChooseRoute(context_, inode_, bytes, caching_);
  const Interval body = route_->Body(bytes);
  // Strict mode stages a write whose ends are too long for the journal.
  if (body.empty() || (context_.strict() && bytes.size() - body.size() > kMaxLoggedBytes))
    return {};
  // What it holds while it waits for the lock must not be all that the lock's holder could use.
  if (TRY(context_.storage.flash.UnclaimedPages()) < 4 * body.size() / kPageBytes) return {};
  const std::byte* source = data_ + (body.begin - bytes.begin);
  if (!route_->SendsFrom(source, body.size())) {
    std::byte* bounce = TRY(BounceBuffer::Get(BounceBuffer::kWriting, body.size()));
    source = static_cast<std::byte*>(std::memcpy(bounce, source, body.size()));
  }
  sent_.Add(body, source);
  const int64_t start = SteadyNow();
  const Status sent = sent_.Send(route_->caching == Caching::kUse, [] {});
  // The file may have a credit, which only its lock's holder can use.
  if (sent.code() == ENOSPC) return {};
  TRY(sent);
  context_.costs.NoteDirect(body.size() / kPageBytes, SteadyNow() - start);
  sent_for_ = bytes.begin;
  return {};
}

Result<Traffic> Writer::WriteSlowly(const File& file, Interval bytes, uint64_t& done) {
  const InodeHot hot = file.hot();
  const bool atomic = context_.strict() && bytes.begin < hot.data_end;
  if (TouchesDirect(file, bytes)) {
    // Those pages can be neither swapped nor sent to flash, so only the journal makes this atomic.
    if (atomic) return Update(file, bytes, data_, Route{}).Run(true, Completion{bytes.end});
    sent_for_.reset();
  }
  if (sent_for_ == bytes.begin) {
    if (bytes.begin > hot.data_end) TRY(ClearGap(file, bytes.begin));
    return Update(file, bytes, data_, *route_, &sent_).Run(atomic, Completion{bytes.end});
  }
  if (caching_ == Caching::kUse && TRY(MayDiff(context_, hot, bytes))) {
    if (const auto changed = TRY(WriteDiff(file, bytes, data_))) return Traffic{*changed, 0};
  }
  const Route route = route_ ? *route_ : ChooseRoute(context_, inode_, bytes, caching_);
  if (LooksLikeAppending(file, bytes, route)) BackAhead(file, bytes);
  if (atomic && (bytes.size() > kChunkBytes || !Update(file, bytes, data_, route).CanBeAtomic())) {
    return WriteThroughStaging(file, bytes, data_, route);
  }
  return WriteChunks(file, bytes, data_, route, atomic, done);
}

Result<uint64_t> Writer::Write(const File& file, Interval bytes) {
  if (!file.maybe_mapped()) return WritePastMappings(file, bytes);
  TRY(BeginMappedChange(file, bytes, bytes.end));
  const Result<uint64_t> done = WritePastMappings(file, bytes);
  TRY(EndMappedChange(file, {bytes.begin, bytes.begin + (done.ok() ? *done : 0)}, Effect::kWrites,
                      data_));
  return done;
}

Result<uint64_t> Writer::WritePastMappings(const File& file, Interval bytes) {
  if (!sent_for_ && TRY(WriteInPlace(file, bytes, data_, nullptr))) return bytes.size();
  uint64_t done = 0;
  Result<Traffic> traffic = WriteSlowly(file, bytes, done);
  const auto take_back = [&]() -> Status {
    sent_.Abandon();
    TRY(TrimAfterFailure(file, bytes));
    done = std::min(done, SubtractOrZero(file.hot().data_end, bytes.begin));
    return {};
  };
  if (!traffic.ok()) TRY(take_back());
  const bool too_large =
      context_.strict() && bytes.begin < file.hot().data_end && bytes.size() > kChunkBytes;
  if (traffic.code() == ENOSPC && !too_large && TRY(IsPromised(file, bytes))) {
    traffic = WriteOnFullVolume(file, bytes, data_, done);
    if (!traffic.ok()) TRY(take_back());
  }
  if (traffic.ok()) {
    file.lock().byte_path.Add(traffic->byte_path);
    file.lock().block_path.Add(traffic->block_path);
    return bytes.size();
  }
  if (done == 0) return traffic.error();
  TRY(CompleteInPlace(file, 0));
  return done;
}

}  // namespace mssdfs
