#include "ulibfs/data/write/in_place.h"

#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/update/route.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

Result<bool> AvoidsFlash(const Storage& storage, const InodeHot& hot, Interval bytes) {
  for (Interval blocks = Touched(bytes, kBlockBytes);; blocks.begin++) {
    blocks.begin = TRY(NextMappedBlock(storage, hot, blocks));
    if (blocks.empty()) return true;
    if (!TRY(LoadBlock(storage, hot, blocks.begin)).InMemory(WithinBlock(bytes, blocks.begin))) {
      return false;
    }
  }
}

// The first extent of the write's memory, or null.
[[gnu::always_inline]] inline Result<MemoryZone::Extent> FindPlace(const DataContext& context,
                                                                   const InodeHot& hot,
                                                                   Interval bytes) {
  constexpr MemoryZone::Extent kNowhere{nullptr, 0};
  if (bytes.begin > hot.data_end || bytes.end > hot.partition.bytes() ||
      !Route{context.split}.Body(bytes).empty()) {
    return kNowhere;
  }
  const MemoryZone& memory = context.storage.memory;
  const MemoryZone::Extent first = TRY(memory.Translate(hot.partition.start() + bytes.begin));
  if (first.data == nullptr || (first.bytes < bytes.size() && !TRY(IsBacked(memory, hot, bytes))) ||
      (hot.flash_pages != 0 && !TRY(AvoidsFlash(context.storage, hot, bytes)))) {
    return kNowhere;
  }
  return first;
}

[[gnu::always_inline]] inline Status Store(const File& file, MemoryZone::Extent first,
                                           VirtualAddress target, Interval bytes,
                                           const std::byte* data) {
  if (first.bytes >= bytes.size()) {
    file.memory().persistence().Copy(first.data, data, bytes.size(), Site::kInPlaceFlush);
  } else {
    TRY(file.memory().Write(target, data, bytes.size(), Site::kInPlaceScatteredFlush));
  }
  return CompleteInPlace(file, bytes.end);
}

Status StoreThroughLog(const File& file, VirtualAddress target, Interval bytes,
                       const std::byte* data) {
  Stamp(file);
  TRY(file.OverwriteThroughLog(target, data, bytes.size()));
  return file.memory().persistence().Health();
}

}  // namespace

Result<bool> FitsInPlace(const DataContext& context, const InodeHot& hot, Interval bytes) {
  return TRY(FindPlace(context, hot, bytes)).data != nullptr;
}

Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data,
                          RangeLocks* ranges) {
  const InodeHot hot = file.hot();
  const MemoryZone::Extent first = TRY(FindPlace(file.context(), hot, bytes));
  if (first.data == nullptr) return false;
  const VirtualAddress target = hot.partition.start() + bytes.begin;
  const bool overwrites = bytes.begin < hot.data_end;
  if (overwrites && file.context().strict()) {
    if (bytes.end > hot.data_end || bytes.size() > kMaxLoggedBytes) return false;
    TRY(StoreThroughLog(file, target, bytes, data));
  } else if (overwrites && ranges != nullptr) {
    const RangeLocks::Guard guard(*ranges, bytes);
    TRY(Store(file, first, target, bytes, data));
  } else {
    TRY(Store(file, first, target, bytes, data));
  }
  file.lock().byte_path.Add(bytes.size());
  return true;
}

Result<bool> OverwriteInRange(const File& file, Interval bytes, const std::byte* data) {
  const InodeHot hot = file.hot();
  if (bytes.end > hot.data_end || file.maybe_mapped()) return false;
  const MemoryZone::Extent first = TRY(FindPlace(file.context(), hot, bytes));
  if (first.data == nullptr) return false;
  // An appender may have stored the size that covers these bytes, and not flushed it yet.
  if (file.lock().mutex.Busy()) {
    file.memory().persistence().Flush(file.media(), sizeof(InodeHot), Site::kDataEndFlush);
  }
  TRY(Store(file, first, hot.partition.start() + bytes.begin, bytes, data));
  return true;
}

}  // namespace mssdfs
