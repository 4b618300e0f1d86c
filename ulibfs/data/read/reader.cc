#include "ulibfs/data/read/reader.h"

#include <cstring>
#include <vector>

#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/file/bounce_buffer.h"

namespace mssdfs {
namespace {

Status ReadMemory(const Storage& storage, const InodeHot& hot, Interval bytes, std::byte* to) {
  const uint64_t inside = bytes.Within({0, hot.partition.bytes()}).size();
  if (inside < bytes.size()) std::memset(to + inside, 0, bytes.size() - inside);
  return storage.memory.Read(hot.partition.start() + bytes.begin, to, inside);
}

void Extend(std::vector<Interval>& list, Interval bytes) {
  if (!list.empty() && list.back().end == bytes.begin) {
    list.back().end = bytes.end;
  } else {
    list.push_back(bytes);
  }
}

// One chunk of a file that has pages on flash. Until the first miss it copies as it goes, and so
// allocates nothing. What memory has after that is copied while the device works.
class MixedRead {
 public:
  MixedRead(const DataContext& context, const InodeHot& hot, Interval bytes, std::byte* to,
            Caching caching)
      : context_(context), hot_(hot), bytes_(bytes), to_(to), caching_(caching) {}
  MixedRead(const MixedRead&) = delete;
  MixedRead& operator=(const MixedRead&) = delete;
  ~MixedRead() {
    if (!fills_.empty()) context_.cache.Abandon(fills_);
  }

  Status Run() {
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) TRY(VisitBlock(block));
    if (fills_.empty()) return {};
    TRY(ReadMisses());
    return CopyFromMemory(newer_);
  }

 private:
  struct Miss {
    Interval part;
    std::byte* landing = nullptr;  // of its page
  };

  std::byte* Target(Interval part) const { return to_ + (part.begin - bytes_.begin); }

  Status VisitBlock(uint64_t block) {
    const BlockState state = TRY(LoadBlock(context_.storage, hot_, block));
    const uint64_t base = block * kBlockBytes;
    const auto in_file = [base](Interval part) {
      return Interval{base + part.begin, base + part.end};
    };
    const Interval wanted = WithinBlock(bytes_, block);
    const Interval pages = Touched(wanted, kPageBytes);
    for (uint64_t index = pages.begin; index < pages.end; index++) {
      const Interval part = wanted.Within(PageInterval(index));
      if (state.InMemory(part)) {
        TRY(TakeFromMemory(in_file(part), in_memory_));
        continue;
      }
      if (!TakeFromCache(state.page(index), in_file(part))) {
        fills_.push_back({state.page(index)});
        misses_.push_back({in_file(part)});
      }
      for (const Interval range : state.ranges()) {
        TRY(TakeFromMemory(in_file(range.Within(part)), newer_));
      }
    }
    return {};
  }

  Status TakeFromMemory(Interval part, std::vector<Interval>& later) {
    if (part.empty()) return {};
    if (fills_.empty()) return ReadMemory(context_.storage, hot_, part, Target(part));
    Extend(later, part);
    return {};
  }

  bool TakeFromCache(FlashPage page, Interval part) const {
    if (caching_ == Caching::kBypass) return false;
    const uint64_t first = part.begin % kPageBytes;
    const auto copy = [&] {
      return context_.cache.Copy(page, {first, first + part.size()}, Target(part),
                                 caching_ == Caching::kUse);
    };
    if (copy()) return true;
    if (context_.cache.Find(page) == HostCache::Presence::kAbsent) return false;
    context_.prefetcher.Await(page);
    return copy();
  }

  // A page lands in its slot of the cache, or else in its place if direct I/O allows that.
  Result<std::vector<BlockRequest>> PlanRequests() {
    std::vector<BlockRequest> requests;
    std::byte* bounce = nullptr;
    for (size_t i = 0; i < misses_.size(); i++) {
      Miss& miss = misses_[i];
      if (fills_[i].has_slot()) {
        miss.landing = context_.cache.Data(fills_[i]);
      } else if (miss.part.size() == kPageBytes && PageAligned(Target(miss.part))) {
        miss.landing = Target(miss.part);
      } else {
        if (bounce == nullptr) {
          bounce = TRY(BounceBuffer::Get(BounceBuffer::kReading, misses_.size() * kPageBytes));
        }
        miss.landing = bounce + i * kPageBytes;
      }
      AppendRequest(requests, fills_[i].page, miss.landing);
    }
    return requests;
  }

  Status ReadMisses() {
    if (caching_ == Caching::kUse) context_.cache.ReserveForReading(context_.client, fills_);
    Status copied;
    TRY(context_.storage.block.Read(TRY(PlanRequests()),
                                    [&] { copied = CopyFromMemory(in_memory_); }));
    for (const auto& [part, landing] : misses_) {
      if (landing == Target(part)) continue;
      std::memcpy(Target(part), landing + part.begin % kPageBytes, part.size());
    }
    context_.cache.Publish(fills_, true);
    fills_.clear();
    return copied;
  }

  Status CopyFromMemory(const std::vector<Interval>& parts) const {
    for (const Interval part : parts) TRY(ReadMemory(context_.storage, hot_, part, Target(part)));
    return {};
  }

  const DataContext& context_;
  const InodeHot& hot_;
  const Interval bytes_;
  std::byte* const to_;
  const Caching caching_;
  std::vector<HostCache::Fill> fills_;  // one for each miss
  std::vector<Miss> misses_;
  std::vector<Interval> in_memory_;
  std::vector<Interval> newer_;  // in memory, over bytes that come from flash
};

}  // namespace

Result<bool> TouchesFlash(const Storage& storage, const InodeHot& hot, Interval bytes) {
  if (hot.flash_pages == 0) return false;
  const Interval blocks = Touched(bytes, kBlockBytes);
  return TRY(NextMappedBlock(storage, hot, blocks)) != blocks.end;
}

Status ReadBytes(const DataContext& context, const InodeHot& hot, Interval bytes, std::byte* to,
                 Caching caching) {
  const Storage& storage = context.storage;
  const Interval data = bytes.Within({0, hot.data_end});
  if (data.size() < bytes.size()) std::memset(to + data.size(), 0, bytes.size() - data.size());
  if (data.empty()) return {};
  if (!TRY(TouchesFlash(storage, hot, data))) return ReadMemory(storage, hot, data, to);
  for (uint64_t at = data.begin; at < data.end;) {
    const Interval chunk{at, std::min(data.end, AlignDown(at, kPageBytes) + kChunkBytes)};
    TRY(MixedRead(context, hot, chunk, to + (at - data.begin), caching).Run());
    at = chunk.end;
  }
  return {};
}

Result<const std::byte*> ViewBytes(const Storage& storage, const InodeHot& hot, Interval bytes) {
  if (bytes.end > std::min(hot.data_end, hot.partition.bytes()) ||
      TRY(TouchesFlash(storage, hot, bytes))) {
    return nullptr;
  }
  return TRY(storage.memory.Contiguous(hot.partition.start() + bytes.begin, bytes.size()));
}

Result<uint64_t> FindStored(const Storage& storage, const InodeHot& hot, Interval bytes,
                            bool stored) {
  for (uint64_t at = bytes.begin; at < bytes.end;) {
    // Up to `next`, memory is all there or all missing.
    uint64_t next = bytes.end;
    bool in_memory = false;
    if (at < hot.partition.bytes()) {
      const MemoryZone::Extent extent = TRY(storage.memory.Translate(hot.partition.start() + at));
      in_memory = extent.data != nullptr;
      next = std::min({next, at + extent.bytes, hot.partition.bytes()});
    }
    if (in_memory && stored) return at;
    while (!in_memory && at < next) {
      const uint64_t block = TRY(NextMappedBlock(storage, hot, Touched({at, next}, kBlockBytes)));
      if (block > at / kBlockBytes && !stored) return at;
      at = std::max(at, block * kBlockBytes);
      const BlockState state = TRY(LoadBlock(storage, hot, block));
      for (; at < std::min(next, BlockInterval(block).end); at = (at | (kPageBytes - 1)) + 1) {
        if (state.on_flash(at % kBlockBytes / kPageBytes) == stored) return at;
      }
    }
    at = next;
  }
  return bytes.end;
}

}  // namespace mssdfs
