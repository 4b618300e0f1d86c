#include "ulibfs/data/reader.h"

#include <cstring>
#include <vector>

#include "ulibfs/data/block_map.h"
#include "ulibfs/data/bounce_buffer.h"

namespace mssdfs {
namespace {

Status ReadMemory(const Storage& storage, const InodeHot& hot, Interval bytes, std::byte* to) {
  const uint64_t inside = bytes.Within({0, hot.partition.bytes()}).size();
  if (inside < bytes.size()) std::memset(to + inside, 0, bytes.size() - inside);
  return storage.memory.Read(hot.partition.start() + bytes.begin, to, inside);
}

void Extend(std::vector<Interval>& list, Interval bytes) {
  if (bytes.empty()) return;
  if (!list.empty() && list.back().end == bytes.begin) {
    list.back().end = bytes.end;
  } else {
    list.push_back(bytes);
  }
}

// One chunk of a file that has pages on flash.
class MixedRead {
 public:
  MixedRead(const Storage& storage, const InodeHot& hot, Interval bytes, std::byte* to)
      : storage_(storage), hot_(hot), bytes_(bytes), pages_(bytes.Outer(kPageBytes)), to_(to) {}

  Status Run() {
    const bool direct = PageAligned(to_) && pages_.size() == bytes_.size();
    landing_ = direct ? to_ : TRY(BounceBuffer::Get(BounceBuffer::kReading, pages_.size()));
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) TRY(Plan(block));
    Status copied;
    TRY(storage_.block.Read(requests_, [&] { copied = CopyFromMemory(in_memory_); }));
    TRY(copied);
    for (const Interval part : on_flash_) {
      if (!direct) std::memcpy(Target(part), landing_ + (part.begin - pages_.begin), part.size());
    }
    return CopyFromMemory(newer_);
  }

 private:
  std::byte* Target(Interval part) const { return to_ + (part.begin - bytes_.begin); }

  Status Plan(uint64_t block) {
    const BlockState state = TRY(LoadBlock(storage_, hot_, block));
    const uint64_t base = block * kBlockBytes;
    const Interval wanted = WithinBlock(bytes_, block);
    const Interval pages = Touched(wanted, kPageBytes);
    for (uint64_t index = pages.begin; index < pages.end; index++) {
      const Interval part = wanted.Within(PageInterval(index));
      const auto covers = [part](Interval range) {
        return range.Within(part).size() == part.size();
      };
      if (!state.on_flash(index) ||
          std::any_of(state.ranges().begin(), state.ranges().end(), covers)) {
        Extend(in_memory_, {base + part.begin, base + part.end});
        continue;
      }
      Extend(on_flash_, {base + part.begin, base + part.end});
      AppendRequest(requests_, state.page(index),
                    landing_ + (base + index * kPageBytes - pages_.begin));
      for (const Interval range : state.ranges()) {
        Extend(newer_, {base + range.Within(part).begin, base + range.Within(part).end});
      }
    }
    return {};
  }

  Status CopyFromMemory(const std::vector<Interval>& parts) const {
    for (const Interval part : parts) TRY(ReadMemory(storage_, hot_, part, Target(part)));
    return {};
  }

  const Storage& storage_;
  const InodeHot& hot_;
  const Interval bytes_;
  const Interval pages_;
  std::byte* const to_;
  std::byte* landing_ = nullptr;  // where the page at pages_.begin would arrive from flash
  std::vector<BlockRequest> requests_;
  std::vector<Interval> in_memory_;
  std::vector<Interval> on_flash_;
  std::vector<Interval> newer_;  // in memory, over bytes that come from flash
};

}  // namespace

Result<bool> TouchesFlash(const Storage& storage, const InodeHot& hot, Interval bytes) {
  if (hot.flash_pages == 0) return false;
  const Interval blocks = Touched(bytes, kBlockBytes);
  return TRY(NextMappedBlock(storage, hot, blocks)) != blocks.end;
}

Status ReadBytes(const Storage& storage, const InodeHot& hot, Interval bytes, std::byte* to) {
  const Interval data = bytes.Within({0, hot.data_end});
  if (data.size() < bytes.size()) std::memset(to + data.size(), 0, bytes.size() - data.size());
  if (data.empty()) return {};
  if (!TRY(TouchesFlash(storage, hot, data))) return ReadMemory(storage, hot, data, to);
  for (uint64_t at = data.begin; at < data.end;) {
    const Interval chunk{at, std::min(data.end, AlignDown(at, kPageBytes) + kChunkBytes)};
    TRY(MixedRead(storage, hot, chunk, to + (at - data.begin)).Run());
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
