#include "ulibfs/data/writer.h"

#include "ulibfs/data/backing.h"
#include "ulibfs/data/bounce_buffer.h"
#include "ulibfs/data/reader.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/swap_range.h"

namespace mssdfs {
namespace {

// The hot path: the pages are there, and nothing on flash is concerned. Returns false otherwise.
Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data) {
  const DataContext& context = file.context();
  const InodeHot hot = file.hot();
  if (bytes.begin > hot.data_end || bytes.end > hot.partition.bytes()) return false;
  if (context.split != kAdaptiveSplit && bytes.size() >= context.split &&
      !bytes.Inner(context.split).empty()) {
    return false;
  }
  if (hot.flash_pages != 0 && TRY(TouchesFlash(file.storage(), hot, bytes))) return false;
  MemoryZone& memory = file.memory();
  const VirtualAddress target = hot.partition.start() + bytes.begin;
  const MemoryZone::Extent first = TRY(memory.Translate(target));
  const bool one_extent = first.bytes >= bytes.size();
  if (first.data == nullptr || (!one_extent && !TRY(IsBacked(memory, hot, bytes)))) return false;

  if (context.strict() && bytes.begin < hot.data_end) {
    if (bytes.end > hot.data_end || bytes.size() > kMaxLoggedBytes) return false;
    Stamp(file);
    TRY(file.Changing([&] {
      return file.storage().overwrites.Overwrite(file.number(), target, data, bytes.size());
    }));
    TRY(memory.persistence().Health());
    return true;
  }
  if (one_extent) {
    memory.persistence().Copy(first.data, data, bytes.size(), Site::kInPlaceFlush);
  } else {
    TRY(memory.Write(target, data, bytes.size(), Site::kInPlaceScatteredFlush));
  }
  TRY(CompleteInPlace(file, bytes.end));
  return true;
}

// Reserving ahead is wasted on a write whose successors would go to flash.
bool LooksLikeAppending(const File& file, Interval bytes) {
  const uint32_t split = file.context().split;
  return bytes.begin == file.hot().data_end && (split == kAdaptiveSplit || bytes.size() < split);
}

Result<Traffic> WriteSlowly(const File& file, Interval bytes, const std::byte* data,
                            uint64_t& done) {
  TRY(file.RetireOverwrite());
  if (LooksLikeAppending(file, bytes)) BackAhead(file, bytes);
  const bool atomic = file.context().strict() && bytes.begin < file.hot().data_end;
  if (atomic && (bytes.size() > kChunkBytes || !Update(file, bytes, data).CanBeAtomic())) {
    return WriteThroughStaging(file, bytes, data);
  }
  return WriteChunks(file, bytes, data, atomic, done);
}

}  // namespace

Status ClearGap(const File& file, uint64_t end) {
  const uint64_t data_end = file.hot().data_end;
  const Interval last_page{data_end, std::min(end, AlignUp(data_end, kPageBytes))};
  if (!last_page.empty()) TRY(Update(file, last_page, nullptr).Run(false, std::nullopt));

  // Pages that were reserved ahead go, so that the gap stays a hole. Those of fallocate stay.
  const Interval gap{AlignUp(data_end, kPageBytes), end};
  const Interval unwanted = gap.Within({file.cold().reserved_end, end}).Inner(kPageBytes);
  if (!unwanted.empty() && unwanted.begin < file.hot().partition.bytes()) {
    Transaction transaction = TRY(file.storage().journal.Begin());
    TRY(ReleasePages(file, transaction, unwanted));
    TRY(transaction.Commit());
  }
  const Partition partition = file.hot().partition;
  return file.memory().ZeroBacked(partition.start() + gap.begin,
                                  gap.Within({0, partition.bytes()}).size(), Site::kGapFlush);
}

Result<Traffic> WriteChunks(const File& file, Interval bytes, const std::byte* data, bool atomic,
                            uint64_t& done) {
  if (bytes.begin > file.hot().data_end) TRY(ClearGap(file, bytes.begin));
  // One move for the whole write rather than one for each level that it passes.
  if (bytes.size() > kChunkBytes && file.context().split == kAdaptiveSplit) {
    Ignore(GrowPartition(file, bytes.end));
  }
  Traffic total;
  for (uint64_t at = bytes.begin; at < bytes.end;) {
    const bool last = bytes.end - at <= kChunkBytes;
    const Interval chunk{at, last ? bytes.end : AlignDown(at + kChunkBytes, kHugePageBytes)};
    std::optional<Completion> completion;
    if (last) completion = Completion{bytes.end};
    const Traffic traffic =
        TRY(Update(file, chunk, data + (at - bytes.begin)).Run(atomic, completion));
    total = {total.byte_path + traffic.byte_path, total.block_path + traffic.block_path};
    at = chunk.end;
    done = at - bytes.begin;
  }
  return total;
}

Result<uint64_t> WriteFile(const File& file, Interval bytes, const std::byte* data) {
  if (TRY(WriteInPlace(file, bytes, data))) [[likely]] {
    file.lock().byte_path.Add(bytes.size());
    return bytes.size();
  }
  uint64_t done = 0;
  const Result<Traffic> traffic = WriteSlowly(file, bytes, data, done);
  if (traffic.ok()) {
    file.lock().byte_path.Add(traffic->byte_path);
    file.lock().block_path.Add(traffic->block_path);
    return bytes.size();
  }
  TRY(TrimAfterFailure(file, bytes));
  done = std::min(done, SubtractOrZero(file.hot().data_end, bytes.begin));
  if (done == 0) return traffic.error();
  TRY(CompleteInPlace(file, 0));
  return done;
}

}  // namespace mssdfs
