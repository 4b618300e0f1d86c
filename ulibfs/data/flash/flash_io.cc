#include "ulibfs/data/flash/flash_io.h"

#include <cstring>
#include <vector>

#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {

// One chunk of a file that has pages on flash. Until the first miss it copies as it goes, and so
// allocates nothing. What memory has after that is copied while the device works.
class FlashIo::MixedRead {
 public:
  MixedRead(const FlashIo& io, const ExtentMap& extents, Interval bytes, std::byte* to,
            Caching caching)
      : io_(io), extents_(extents), bytes_(bytes), to_(to), caching_(caching) {}
  MixedRead(const MixedRead&) = delete;
  MixedRead& operator=(const MixedRead&) = delete;
  ~MixedRead() {
    if (!fills_.empty()) io_.cache_.Abandon(fills_);
  }

  // Returns how many of the bytes came from flash, or from its cache.
  Result<uint64_t> Run() {
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) TRY(VisitBlock(block));
    if (caching_ == Caching::kUse) {
      const Counters& counts = io_.storage_.counters();
      counts.Add(Counter::kDataHits, flash_pages_ - fills_.size());
      counts.Add(Counter::kDataMisses, fills_.size());
    }
    if (fills_.empty()) return flash_bytes_;
    TRY(ReadMisses());
    TRY(CopyFromMemory(newer_));
    return flash_bytes_;
  }

 private:
  struct Miss {
    Interval part;
    FlashChecksum checksum = 0;
    std::byte* landing = nullptr;  // of its page
  };

  std::byte* Target(Interval part) const { return to_ + (part.begin - bytes_.begin); }

  Status VisitBlock(uint64_t block) {
    const BlockState state = TRY(extents_.Load(block));
    const uint64_t base = block * kBlockBytes;
    const auto in_file = [base](Interval part) {
      return Interval{base + part.begin, base + part.end};
    };
    const Interval wanted = WithinBlock(bytes_, block);
    const Interval pages = Touched(wanted, kPageBytes);
    for (uint64_t index = pages.begin + 1; index < pages.end; index++)
      io_.cache_.Expect(state.page(index));
    for (uint64_t index = pages.begin; index < pages.end; index++) {
      const Interval part = wanted.Within(PageInterval(index));
      if (state.InMemory(part)) {
        TRY(TakeFromMemory(in_file(part), in_memory_));
        continue;
      }
      flash_pages_++;
      flash_bytes_ += part.size();
      if (!TakeFromCache(state.page(index), in_file(part))) {
        fills_.push_back({state.page(index)});
        misses_.push_back({in_file(part), TRY(io_.storage_.checksums().Find(state.page(index)))});
      }
      for (const Interval range : state.ranges()) {
        TRY(TakeFromMemory(in_file(range.Within(part)), newer_));
      }
    }
    return {};
  }

  Status TakeFromMemory(Interval part, std::vector<Interval>& later) {
    if (part.empty()) return {};
    if (fills_.empty()) return extents_.ReadMemory(part, Target(part));
    if (later.empty() || later.back().end != part.begin) later.push_back(part);
    later.back().end = part.end;
    return {};
  }

  bool TakeFromCache(FlashPage page, Interval part) const {
    if (caching_ == Caching::kBypass) return false;
    const uint64_t first = part.begin % kPageBytes;
    const auto copy = [&] {
      return io_.cache_.Copy(page, {first, first + part.size()}, Target(part), caching_);
    };
    if (copy()) return true;
    if (io_.cache_.Find(page) == HostCache::Presence::kAbsent) return false;
    io_.prefetcher_.Await(page);
    return copy();
  }

  // A page lands in its slot of the cache, or else in its place if direct I/O allows that.
  Result<std::vector<BlockRequest>> PlanRequests() {
    std::vector<BlockRequest> requests;
    std::byte* bounce = nullptr;
    for (size_t i = 0; i < misses_.size(); i++) {
      Miss& miss = misses_[i];
      if (fills_[i].has_slot()) {
        miss.landing = io_.cache_.Data(fills_[i]);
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
    if (caching_ == Caching::kUse)
      io_.cache_.Reserve(io_.client_, fills_, HostCache::Purpose::kReading);
    Status copied;
    TRY(io_.storage_.block().Read(TRY(PlanRequests()),
                                  [&] { copied = CopyFromMemory(in_memory_); }));
    for (const auto& [part, checksum, landing] : misses_) {
      if (!HasChecksum(landing, checksum)) return DamageAt(part.begin);
      if (landing == Target(part)) continue;
      std::memcpy(Target(part), landing + part.begin % kPageBytes, part.size());
    }
    io_.cache_.Publish(fills_, Caching::kUse);
    fills_.clear();
    return copied;
  }

  Status CopyFromMemory(const std::vector<Interval>& parts) const {
    for (const Interval part : parts) TRY(extents_.ReadMemory(part, Target(part)));
    return {};
  }

  const FlashIo& io_;
  const ExtentMap& extents_;
  const Interval bytes_;
  std::byte* const to_;
  const Caching caching_;
  std::vector<HostCache::Fill> fills_;  // one for each miss
  std::vector<Miss> misses_;
  std::vector<Interval> in_memory_;
  std::vector<Interval> newer_;  // in memory, over bytes that come from flash
  uint64_t flash_pages_ = 0;
  uint64_t flash_bytes_ = 0;
};

Status FlashIo::Read(const ExtentMap& extents, Interval bytes, std::byte* to,
                     Caching caching) const {
  const Interval data = bytes.Within({0, extents.hot().data_end});
  if (data.size() < bytes.size()) std::memset(to + data.size(), 0, bytes.size() - data.size());
  uint64_t from_flash = 0;
  if (!data.empty() && TRY(extents.TouchesFlash(data))) {
    for (uint64_t at = data.begin; at < data.end;) {
      const Interval chunk{at, std::min(data.end, AlignDown(at, kPageBytes) + kChunkBytes)};
      from_flash += TRY(MixedRead(*this, extents, chunk, to + (at - data.begin), caching).Run());
      at = chunk.end;
    }
  } else if (!data.empty()) {
    TRY(extents.ReadMemory(data, to));
  }
  // Those that only peek are the engine's own.
  if (caching == Caching::kPeek) return {};
  const Counters& counts = storage_.counters();
  counts.Add(Counter::kReadByBytePath, bytes.size() - from_flash);
  counts.Add(Counter::kReadByBlockPath, from_flash);
  return {};
}

Status FlashIo::ReadPages(std::span<const BlockRequest> requests) const {
  TRY(storage_.block().Read(requests, [] {}));
  FlashChecksums::Finder find(storage_.checksums());
  for (const BlockRequest& request : requests) {
    for (uint32_t i = 0; i < request.pages; i++) {
      const FlashChecksum checksum = TRY(find(request.first + i));
      if (!HasChecksum(request.buffer + i * kPageBytes, checksum)) return kDamagedData;
    }
  }
  return {};
}

Result<bool> FlashIo::DiscardSome() const {
  std::vector<FlashExtent> extents;
  // The pages are free in what has been committed, so their freeing is durable.
  FlashHold* hold = TRY(storage_.Transact([&](Transaction& transaction) {
    return storage_.flash().HoldFreed(transaction, client_, extents);
  }));
  if (hold == nullptr) return false;
  // It is advice, which a device is free to refuse.
  for (const FlashExtent extent : extents) {
    if (!storage_.block().Discard(extent).ok()) break;
  }
  hold->LetGo();
  return true;
}

}  // namespace mssdfs
