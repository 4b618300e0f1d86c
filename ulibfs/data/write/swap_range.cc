#include "ulibfs/data/write/swap_range.h"

#include <array>
#include <vector>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

class Exchange {
 public:
  using Side = ExchangeSide;

  Exchange(Side a, Side b, uint64_t bytes) : sides_{a, b}, bytes_(bytes) {}

  Status Run(Completion completion) {
    if (TouchesDirect(sides_[0].file, Bytes(sides_[0])) ||
        TouchesDirect(sides_[1].file, Bytes(sides_[1])))
      return CopyThroughJournal(completion);
    TRY(Prepare());
    Status status = Commit(completion);
    if (!too_many_ranges_) return status;
    for (const Side& side : sides_) TRY(WriteBackRanges(side));
    TRY(Prepare());
    return Commit(completion);
  }

 private:
  Interval Bytes(const Side& side) const { return {side.offset, side.offset + bytes_}; }

  // How many of those bytes lie within the partition.
  uint64_t Room(const Side& side) const {
    return Bytes(side).Within({0, side.file.hot().partition.bytes()}).size();
  }

  template <typename Work>
  Status TransactOnBoth(const Work& work) const {
    return sides_[0].file.Transact([&](Transaction& transaction) -> Status {
      TRY(transaction.LockInode(sides_[1].file.number()));
      return work(transaction);
    });
  }

  Status CommitBoth(Transaction& transaction) const {
    if (&sides_[0].file.lock() == &sides_[1].file.lock()) return sides_[0].file.Commit(transaction);
    return sides_[0].file.Changing([&] { return sides_[1].file.Commit(transaction); });
  }

  // Mapped pages must stay where they are, so their bytes travel instead.
  Status CopyThroughJournal(Completion completion) const {
    std::array<std::vector<std::byte>, 2> contents;
    for (size_t i = 0; i < sides_.size(); i++) {
      const Side& side = sides_[i];
      TRY(Back(side.file, Bytes(side), kMaxFileBytes, Need::kWholePages));
      contents[i].resize(bytes_);
      TRY(side.file.ReadAfresh(Bytes(side), contents[i].data()));
    }
    return TransactOnBoth([&](Transaction& transaction) -> Status {
      for (size_t i = 0; i < sides_.size(); i++) {
        const Side& side = sides_[i];
        ExtentEditor map = side.file.EditExtents(transaction);
        for (Interval blocks = Touched(Bytes(side), kBlockBytes); !blocks.empty(); blocks.begin++) {
          TRY(map.Edit(blocks.begin))->NoteInMemory(WithinBlock(Bytes(side), blocks.begin));
          TRY(map.Save());
        }
        TRY(transaction.Write(Memory(side), contents[1 - i].data(), bytes_));
        TRY(side.file.Complete(transaction, i == 0 ? completion : Completion{}));
      }
      return CommitBoth(transaction);
    });
  }

  // What a file that cannot move has no room for goes to flash first.
  Status FitInto(const Side& to, const Side& from) {
    const uint64_t room = Room(to);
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
    memory_bytes_ = std::max(Room(sides_[0]), Room(sides_[1]));
    TRY(FitInto(sides_[0], sides_[1]));
    TRY(FitInto(sides_[1], sides_[0]));
    any_flash_ = false;
    for (const Side& side : sides_)
      any_flash_ |= TRY(side.file.extents().TouchesFlash(Bytes(side)));
    for (const Side& side : sides_) {
      TRY(GrowPartition(side.file, memory_bytes_ == 0 ? 0 : side.offset + memory_bytes_));
      if (!any_flash_) continue;
      const uint64_t blocks = DivideUp(Bytes(side).end, kBlockBytes);
      TRY(side.file.Transact([&](Transaction& transaction) -> Status {
        const bool grows = TRY(side.file.EditExtents(transaction).Grow(blocks));
        return grows ? side.file.Commit(transaction) : Status();
      }));
    }
    return {};
  }

  Status WriteBackRanges(const Side& side) const {
    for (Interval blocks = Touched(Bytes(side), kBlockBytes);; blocks.begin++) {
      blocks.begin = TRY(side.file.extents().NextOnFlash(blocks));
      if (blocks.empty()) return {};
      if (!TRY(side.file.extents().Load(blocks.begin)).ranges().empty()) {
        TRY(WriteBackBlock(side.file, blocks.begin));
      }
    }
  }

  // Gives the pages of one block of `to` what `from` has, as committed, in their place.
  Status ReceiveBlock(ExtentEditor& map, const Side& to, const Side& from, uint64_t block) {
    BlockState& after = *TRY(map.Edit(block));
    BlockState source;
    const Interval part = Bytes(to).Within(BlockInterval(block));
    for (uint64_t at = part.begin; at < part.end; at += kPageBytes) {
      const uint64_t other = at - to.offset + from.offset;
      if (at == part.begin || other % kBlockBytes == 0) {
        source = TRY(from.file.extents().Load(other / kBlockBytes));
      }
      after.CopyPage(at % kBlockBytes / kPageBytes, source, other % kBlockBytes / kPageBytes);
    }
    too_many_ranges_ = after.ranges().size() > kMaxRanges;
    if (too_many_ranges_) return Error{EAGAIN};
    return map.SaveExchanged();
  }

  Status Receive(Transaction& transaction, const Side& to, const Side& from) {
    ExtentEditor map = to.file.EditExtents(transaction);
    const Interval blocks = any_flash_ ? Touched(Bytes(to), kBlockBytes) : Interval{};
    for (uint64_t block = blocks.begin; block < blocks.end; block++) {
      TRY(ReceiveBlock(map, to, from, block));
    }
    const uint64_t gained = TRY(to.file.memory().BackedBytes(Memory(from), memory_bytes_));
    const uint64_t lost = TRY(to.file.memory().BackedBytes(Memory(to), memory_bytes_));
    TRY(EditHot(transaction, to.file.number()))->memory_pages += (gained - lost) / kPageBytes;
    return {};
  }

  static VirtualAddress Memory(const Side& side) { return side.file.address(side.offset); }

  Status Commit(Completion completion) {
    return TransactOnBoth([&](Transaction& transaction) -> Status {
      TRY(Receive(transaction, sides_[0], sides_[1]));
      TRY(Receive(transaction, sides_[1], sides_[0]));
      TRY(sides_[0].file.Complete(transaction, completion));
      TRY(sides_[1].file.Complete(transaction));
      if (memory_bytes_ != 0)
        transaction.Pswap({Memory(sides_[0]), memory_bytes_}, Memory(sides_[1]));
      return CommitBoth(transaction);
    });
  }

  const std::array<Side, 2> sides_;
  const uint64_t bytes_;
  uint64_t memory_bytes_ = 0;  // beyond this neither side has memory
  bool any_flash_ = false;
  bool too_many_ranges_ = false;
};

}  // namespace

Status ExchangePages(ExchangeSide a, ExchangeSide b, uint64_t bytes, Completion completion) {
  return Exchange(a, b, bytes).Run(completion);
}

Status SwapRanges(const File& a, uint64_t offset_a, const File& b, uint64_t offset_b,
                  uint64_t bytes) {
  const Interval in_a{offset_a, offset_a + bytes};
  const Interval in_b{offset_b, offset_b + bytes};
  const Status status = [&]() -> Status {
    TRY(ExtendData(a, in_a.end));
    TRY(ExtendData(b, in_b.end));
    const auto exchange = [&] { return ExchangePages({a, offset_a}, {b, offset_b}, bytes, {}); };
    if (a.number() == b.number()) {
      return ChangeUnderMappings(a, {std::min(offset_a, offset_b), std::max(in_a.end, in_b.end)},
                                 Effect::kReplaces, 0, exchange);
    }
    return ChangeUnderMappings(a, in_a, Effect::kReplaces, 0, [&] {
      return ChangeUnderMappings(b, in_b, Effect::kReplaces, 0, exchange);
    });
  }();
  if (status.ok()) return {};
  TRY(TrimAfterFailure(a, in_a));
  TRY(TrimAfterFailure(b, in_b));
  return status;
}

}  // namespace mssdfs
