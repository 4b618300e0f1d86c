#include "ulibfs/data/write/swap_range.h"

#include <array>
#include <vector>

#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/read/reader.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/write/writer.h"

namespace mssdfs {
namespace {

struct Side {
  const File& file;
  uint64_t offset;
};

class Exchange {
 public:
  Exchange(Side a, Side b, uint64_t bytes) : sides_{a, b}, bytes_(bytes) {}

  // `completion` is the first side's.
  Status Run(Completion completion) {
    if (TouchesDirect(sides_[0].file, Bytes(sides_[0])) ||
        TouchesDirect(sides_[1].file, Bytes(sides_[1])))
      return CopyThroughJournal();
    TRY(Prepare());
    Status status = Commit(completion);
    if (!too_many_ranges_) return status;
    for (const Side& side : sides_) TRY(WriteBackRanges(side));
    TRY(Prepare());
    return Commit(completion);
  }

 private:
  Interval Bytes(const Side& side) const { return {side.offset, side.offset + bytes_}; }
  Storage& storage() const { return sides_[0].file.storage(); }

  template <typename Change>
  Status ChangingBoth(const Change& change) const {
    if (&sides_[0].file.lock() == &sides_[1].file.lock()) return sides_[0].file.Changing(change);
    return sides_[0].file.Changing([&] { return sides_[1].file.Changing(change); });
  }

  // Mapped pages must stay where they are, so their bytes travel instead.
  Status CopyThroughJournal() const {
    std::array<std::vector<std::byte>, 2> contents;
    for (size_t i = 0; i < sides_.size(); i++) {
      const Side& side = sides_[i];
      TRY(Back(side.file, Bytes(side), kMaxFileBytes, Need::kWholePages));
      contents[i].resize(bytes_);
      TRY(ReadBytes(side.file.context(), side.file.hot(), Bytes(side), contents[i].data(),
                    Caching::kPeek));
    }
    Transaction transaction = TRY(storage().journal.Begin());
    for (size_t i = 0; i < sides_.size(); i++) {
      const Side& side = sides_[i];
      BlockMapEditor map(side.file, transaction);
      for (Interval blocks = Touched(Bytes(side), kBlockBytes); !blocks.empty(); blocks.begin++) {
        const BlockState before = TRY(map.Load(blocks.begin));
        BlockState after = before;
        after.NoteInMemory(WithinBlock(Bytes(side), blocks.begin));
        TRY(map.Replace(blocks.begin, before, after));
      }
      TRY(transaction.Write(Memory(side), contents[1 - i].data(), bytes_));
      TRY(StageCompletion(side.file, transaction, {}));
    }
    return ChangingBoth([&] { return transaction.Commit(); });
  }

  // What a file that cannot move has no room for goes to flash first.
  Status FitInto(const Side& to, const Side& from) {
    const uint64_t room = Bytes(to).Within({0, to.file.hot().partition.bytes()}).size();
    if (room >= memory_bytes_ || !MustStayPut(to.file)) return {};
    for (Interval blocks = Touched({from.offset + room, from.offset + memory_bytes_}, kBlockBytes);
         !blocks.empty(); blocks.begin++) {
      TRY(WriteBackBlock(from.file, blocks.begin));
    }
    memory_bytes_ = room;
    return {};
  }

  // Each side must have room for whatever the other has.
  Status Prepare() {
    memory_bytes_ = 0;
    any_flash_ = false;
    for (const Side& side : sides_) {
      const InodeHot hot = side.file.hot();
      memory_bytes_ =
          std::max(memory_bytes_, Bytes(side).Within({0, hot.partition.bytes()}).size());
    }
    TRY(FitInto(sides_[0], sides_[1]));
    TRY(FitInto(sides_[1], sides_[0]));
    for (const Side& side : sides_)
      any_flash_ |= TRY(TouchesFlash(storage(), side.file.hot(), Bytes(side)));
    for (const Side& side : sides_) {
      TRY(GrowPartition(side.file, memory_bytes_ == 0 ? 0 : side.offset + memory_bytes_));
      if (!any_flash_) continue;
      Transaction transaction = TRY(storage().journal.Begin());
      TRY(GrowBlockMap(side.file, transaction, DivideUp(Bytes(side).end, kBlockBytes)));
    }
    return {};
  }

  Status WriteBackRanges(const Side& side) const {
    for (Interval blocks = Touched(Bytes(side), kBlockBytes);; blocks.begin++) {
      blocks.begin = TRY(NextMappedBlock(storage(), side.file.hot(), blocks));
      if (blocks.empty()) return {};
      if (!TRY(LoadBlock(storage(), side.file.hot(), blocks.begin)).ranges().empty()) {
        TRY(WriteBackBlock(side.file, blocks.begin));
      }
    }
  }

  // Gives the pages of one block of `to` what `from` has, as committed, in their place.
  Status ReceiveBlock(BlockMapEditor& map, const Side& to, const Side& from, uint64_t block) {
    const BlockState before = TRY(map.Load(block));
    BlockState after = before;
    BlockState source;
    const Interval part = Bytes(to).Within(BlockInterval(block));
    for (uint64_t at = part.begin; at < part.end; at += kPageBytes) {
      const uint64_t other = at - to.offset + from.offset;
      if (at == part.begin || other % kBlockBytes == 0) {
        source = TRY(LoadBlock(storage(), from.file.hot(), other / kBlockBytes));
      }
      after.CopyPage(at % kBlockBytes / kPageBytes, source, other % kBlockBytes / kPageBytes);
    }
    too_many_ranges_ = after.ranges().size() > kMaxRanges;
    if (too_many_ranges_) return Error{EAGAIN};
    return map.Store(block, before, after);
  }

  Status Receive(Transaction& transaction, const Side& to, const Side& from) {
    BlockMapEditor map(to.file, transaction);
    const Interval blocks = any_flash_ ? Touched(Bytes(to), kBlockBytes) : Interval{};
    for (uint64_t block = blocks.begin; block < blocks.end; block++) {
      TRY(ReceiveBlock(map, to, from, block));
    }
    const uint64_t gained = TRY(storage().memory.BackedBytes(Memory(from), memory_bytes_));
    const uint64_t lost = TRY(storage().memory.BackedBytes(Memory(to), memory_bytes_));
    TRY(EditHot(transaction, to.file.number()))->memory_pages += (gained - lost) / kPageBytes;
    return {};
  }

  static VirtualAddress Memory(const Side& side) {
    return side.file.hot().partition.start() + side.offset;
  }

  Status Commit(Completion completion) {
    Transaction transaction = TRY(storage().journal.Begin());
    TRY(Receive(transaction, sides_[0], sides_[1]));
    TRY(Receive(transaction, sides_[1], sides_[0]));
    TRY(StageCompletion(sides_[0].file, transaction, completion));
    TRY(StageCompletion(sides_[1].file, transaction, {}));
    if (memory_bytes_ != 0)
      transaction.Pswap({Memory(sides_[0]), memory_bytes_}, Memory(sides_[1]));
    return ChangingBoth([&] { return transaction.Commit(); });
  }

  const std::array<Side, 2> sides_;
  const uint64_t bytes_;
  uint64_t memory_bytes_ = 0;  // beyond this neither side has memory
  bool any_flash_ = false;
  bool too_many_ranges_ = false;
};

Result<File> CreateStaging(const File& owner) {
  Storage& storage = owner.storage();
  Transaction transaction = TRY(storage.journal.Begin());
  Inode inode{};
  inode.cold.mode = S_IFREG;
  inode.cold.flags = InodeCold::kStaging;
  inode.cold.parent = owner.number();
  const InodeNumber number = TRY(storage.CreateInode(transaction, inode));
  TRY(storage.unsettled.Assign(transaction, Raw(number), true));
  owner.lock().inodes[1] = number;
  TRY(transaction.Commit());
  return File(owner.context(), number, TRY(storage.LocateInode(number)), owner.lock());
}

Result<Traffic> StageAndSwap(const File& file, const File& staging, Interval bytes,
                             const std::byte* data, Route route) {
  // The same offsets within 2 MiB, so that the split rule and huge pages apply alike.
  const uint64_t shift = AlignDown(bytes.begin, kHugePageBytes);
  const Interval pages = bytes.Outer(kPageBytes);
  const auto append = [&](Interval part, const std::byte* from) {
    uint64_t done = 0;
    return WriteChunks(staging, {part.begin - shift, part.end - shift}, from, route, false, done);
  };
  // Whole pages are swapped, so the partial ones take their other bytes along.
  const auto append_old = [&](Interval part) -> Status {
    if (part.empty()) return {};
    std::array<std::byte, kPageBytes> old;
    TRY(ReadBytes(file.context(), file.hot(), part, old.data(), Caching::kPeek));
    TRY(append(part, old.data()));
    return {};
  };
  TRY(append_old({pages.begin, bytes.begin}));
  const Traffic traffic = TRY(append(bytes, data));
  TRY(append_old({bytes.end, std::min(pages.end, file.hot().data_end)}));
  TRY(Exchange({file, pages.begin}, {staging, pages.begin - shift}, pages.size()).Run({bytes.end}));
  return traffic;
}

}  // namespace

Status SwapRanges(const File& a, uint64_t offset_a, const File& b, uint64_t offset_b,
                  uint64_t bytes) {
  const Status status = [&]() -> Status {
    TRY(ExtendData(a, offset_a + bytes));
    TRY(ExtendData(b, offset_b + bytes));
    const Interval in_a{offset_a, offset_a + bytes};
    const Interval in_b{offset_b, offset_b + bytes};
    const auto exchange = [&] { return Exchange({a, offset_a}, {b, offset_b}, bytes).Run({}); };
    if (a.number() == b.number()) {
      return ChangeUnderMappings(a, {std::min(offset_a, offset_b), std::max(in_a.end, in_b.end)},
                                 Effect::kReplaces, 0, exchange);
    }
    return ChangeUnderMappings(a, in_a, Effect::kReplaces, 0, [&] {
      return ChangeUnderMappings(b, in_b, Effect::kReplaces, 0, exchange);
    });
  }();
  if (status.ok()) return {};
  TRY(TrimAfterFailure(a, {offset_a, offset_a + bytes}));
  TRY(TrimAfterFailure(b, {offset_b, offset_b + bytes}));
  return status;
}

Result<Traffic> WriteThroughStaging(const File& file, Interval bytes, const std::byte* data,
                                    Route route) {
  const File staging = TRY(CreateStaging(file));
  const Result<Traffic> traffic = StageAndSwap(file, staging, bytes, data, route);
  TRY(Destroy(staging));
  return traffic;
}

}  // namespace mssdfs
