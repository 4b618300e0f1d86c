#include "ulibfs/data/write/writer.h"

#include <algorithm>
#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/write/diff.h"
#include "ulibfs/data/write/first_write.h"
#include "ulibfs/data/write/in_place.h"
#include "ulibfs/data/write/promotion.h"
#include "ulibfs/data/write/swap_range.h"

namespace mssdfs {
namespace {

// Whether every page that `bytes` touch has storage, or a credit for it.
Result<bool> IsPromised(const File& file, Interval bytes) {
  const InodeCold cold = file.cold();
  const uint64_t holes = TRY(file.extents().CountHoles(bytes));
  return holes == 0 || (holes <= cold.flash_credit &&
                        TRY(file.extents().CountHoles(bytes.Within(ReservedPages(cold)))) == holes);
}

// Where the update that begins the rest of a write ends.
Result<uint64_t> EndOfUpdate(const File& file, Interval rest, const UpdateOptions& options) {
  if (options.atomic || options.changes) return rest.end;
  if (options.space == Space::kReserve) {
    const uint64_t room = std::clamp(TRY(file.flash().FreePages()) * kPageBytes, kPageBytes, kMiB);
    return std::min(rest.end, AlignDown(rest.begin, kPageBytes) + room);
  }
  if (rest.size() > kChunkBytes) rest.end = AlignDown(rest.begin + kChunkBytes, kHugePageBytes);
  const Interval direct = NextDirect(file, rest);
  return direct.begin == rest.begin ? direct.end : direct.begin;
}

// Writes the bytes as a series of updates. `done` rises as they are committed.
Result<Traffic> WriteInUpdates(const File& file, Interval bytes, const std::byte* data,
                               UpdateOptions options, uint64_t& done) {
  const Route route = options.route;
  TRY(ClearGap(file, bytes.begin));
  // The file moves once for the whole write, rather than once for each level that it passes.
  if (bytes.size() > kChunkBytes && route.unit == 0 && !options.atomic &&
      options.space == Space::kFree)
    Ignore(GrowPartition(file, bytes.end));
  Traffic total;
  for (uint64_t at = bytes.begin; at < bytes.end;) {
    const Interval part{at, TRY(EndOfUpdate(file, {at, bytes.end}, options))};
    // Pages that are mapped directly cannot go to flash.
    options.route = TouchesDirect(file, part) ? Route{} : route;
    if (part.end == bytes.end) options.completion = Completion{bytes.end};
    const Traffic traffic = TRY(ApplyUpdate(file, part, data + (at - bytes.begin), options));
    total = {total.byte_path + traffic.byte_path, total.block_path + traffic.block_path};
    at = part.end;
    done = std::max(done, at - bytes.begin);
  }
  return total;
}

// An overwrite of any size, all or nothing: the bytes are written once, to a nameless file, whose
// pages are then swapped in.
Result<Traffic> WriteThroughStaging(const File& file, Interval bytes, const std::byte* data,
                                    Route route) {
  const File staging = TRY(file.CreateStaging());
  // It has the same offsets within 2 MiB, so that the split rule and huge pages apply alike.
  const uint64_t shift = AlignDown(bytes.begin, kHugePageBytes);
  const Interval pages = bytes.Outer(kPageBytes);
  const auto append = [&](Interval part, const std::byte* from) {
    uint64_t done = 0;
    return WriteInUpdates(staging, {part.begin - shift, part.end - shift}, from, {route}, done);
  };
  // Whole pages are swapped, so the partial ones take their other bytes along.
  const auto append_old = [&](Interval part) -> Status {
    if (part.empty()) return {};
    std::array<std::byte, kPageBytes> old;
    TRY(file.ReadAfresh(part, old.data()));
    TRY(append(part, old.data()));
    return {};
  };
  const Result<Traffic> written = [&]() -> Result<Traffic> {
    TRY(append_old({pages.begin, bytes.begin}));
    const Traffic traffic = TRY(append(bytes, data));
    TRY(append_old({bytes.end, std::min(pages.end, file.hot().data_end)}));
    TRY(ExchangePages({file, pages.begin}, {staging, pages.begin - shift}, pages.size(),
                      {bytes.end}));
    return traffic;
  }();
  TRY(Destroy(staging));
  return written;
}

}  // namespace

Result<uint64_t> Writer::Write(const File& file, Interval bytes, FastPath fast_path) {
  if (!file.maybe_mapped()) return WritePastMappings(file, bytes, fast_path);
  TRY(BeginMappedChange(file, bytes, bytes.end));
  const Result<uint64_t> done = WritePastMappings(file, bytes, fast_path);
  TRY(EndMappedChange(file, {bytes.begin, bytes.begin + (done.ok() ? *done : 0)}, Effect::kWrites,
                      data_));
  return done;
}

Result<uint64_t> Writer::WritePastMappings(const File& file, Interval bytes, FastPath fast_path) {
  if (fast_path == FastPath::kUntried && !sent_for_ &&
      TRY(WriteInPlace(file, bytes, data_, nullptr)))
    return bytes.size();
  TRY(PromoteIfHot(file, bytes));
  uint64_t done = 0;
  const auto write = [&](Space space) -> Result<Traffic> {
    const Method method = TRY(ChooseMethod(file, bytes, space));
    if (space == Space::kFree && TRY(WriteFirstBytes(file, bytes, data_, method.options.route)))
      return Traffic{bytes.size(), 0};
    return method.staged ? WriteThroughStaging(file, bytes, data_, method.options.route)
                         : WriteInUpdates(file, bytes, data_, method.options, done);
  };
  for (Space space = Space::kFree;; space = Space::kReserve) {
    const Result<Traffic> traffic = write(space);
    if (traffic.ok()) {
      file.lock().byte_path.Add(traffic->byte_path);
      file.lock().block_path.Add(traffic->block_path);
      return bytes.size();
    }
    sent_.LetGo();
    TRY(TrimAfterFailure(file, bytes));
    const uint64_t shown = SubtractOrZero(file.hot().data_end, bytes.begin);
    done = std::min(done, shown);
    const bool too_large = file.strict() && shown != 0 && bytes.size() > kChunkBytes;
    if (space == Space::kFree && traffic.code() == ENOSPC && !too_large &&
        TRY(IsPromised(file, bytes)))
      continue;
    if (done == 0) return traffic.error();
    TRY(file.CommitInPlace());
    return done;
  }
}

Result<Writer::Method> Writer::ChooseMethod(const File& file, Interval bytes, Space space) {
  const uint64_t data_end = file.hot().data_end;
  Method method{{.space = space, .atomic = file.strict() && bytes.begin < data_end}};
  UpdateOptions& options = method.options;
  const bool direct = TouchesDirect(file, bytes);
  // Direct pages can be neither swapped nor sent to flash, so only the journal makes that atomic.
  if (space == Space::kReserve || (direct && options.atomic)) return method;
  if (!direct && sent_for_ == bytes.begin) {
    options.route = *route_;
    options.sent = &sent_;
    return method;
  }
  if (caching_ == Caching::kUse && TRY(MayDiff(file.flash_io().cache(), file.extents(), bytes)) &&
      TRY(PlanDiff(file, bytes, data_, changes_))) {
    options.changes = changes_;
    return method;
  }
  const Route route =
      route_ ? *route_
             : file.router().Choose(
                   file.number(), file.hot(), bytes,
                   CachingOfWrite(file.flash_io().cache(), file.extents(), bytes, caching_));
  // Reserving ahead is wasted on an append whose successors would go to flash, and on a file's
  // first.
  if (bytes.begin == data_end && data_end != 0 && (route.unit == 0 || bytes.size() < route.unit) &&
      !route.sends_edges)
    BackAhead(file, bytes);
  options.route = route;
  method.staged = options.atomic && !CanBeAtomic(file, bytes, route);
  return method;
}

Status Writer::SendEarly(Files& files, InodeNumber inode, Interval bytes) {
  if (bytes.size() > kChunkBytes || bytes.end > kMaxFileBytes) return {};
  const Router& router = files.router();
  const ExtentMap extents = files.ExtentsOf(TRY(files.PeekHot(inode)));
  if (TRY(FitsInPlace(router, extents, bytes)) ||
      (caching_ == Caching::kUse && TRY(MayDiff(files.flash_io().cache(), extents, bytes)))) {
    return {};
  }
  route_ = router.Choose(inode, extents.hot(), bytes,
                         CachingOfWrite(files.flash_io().cache(), extents, bytes, caching_));
  const Interval body = route_->Body(bytes);
  // Strict mode stages a write whose ends are too long for the journal.
  if (body.empty() || (files.strict() && bytes.size() - body.size() > kMaxLoggedBytes)) return {};
  // What it holds while it waits for the lock must not be all that the lock's holder could use.
  if (!router.FlashHasRoom(4 * body.size())) return {};
  std::byte* const copy = TRY(BounceBuffer::Get(BounceBuffer::kWriting, body.size()));
  std::memcpy(copy, data_ + (body.begin - bytes.begin), body.size());
  sent_.Add(body, copy);
  const int64_t start = SteadyNow();
  const Status sent = sent_.Send(route_->caching, [] {});
  // The file may have a credit, which only its lock's holder can use.
  if (sent.code() == ENOSPC) return {};
  TRY(sent);
  router.costs().NoteDirect(body.size() / kPageBytes, SteadyNow() - start);
  sent_for_ = bytes.begin;
  return {};
}

}  // namespace mssdfs
