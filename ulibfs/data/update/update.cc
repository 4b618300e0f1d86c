#include "ulibfs/data/update/update.h"

#include <algorithm>
#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/backing.h"

namespace mssdfs {
namespace {

// A part of an update that takes one path. Pieces meet at page boundaries, and any may be empty.
struct Piece {
  enum class Path { kMemory, kFlash, kSent, kHole };

  bool takes(Path wanted) const { return path == wanted && !bytes.empty(); }

  Interval bytes;
  Path path = Path::kMemory;
  bool hidden = false;  // in memory, where no reader looks until the commit
};

// The head, the body and the tail.
std::array<Piece, 3> Divide(Interval bytes, const UpdateOptions& options) {
  Piece body{options.route.Body(bytes),
             options.sent != nullptr ? Piece::Path::kSent : Piece::Path::kFlash};
  if (body.bytes.empty())
    body = {bytes.Inner(kPageBytes), options.punch ? Piece::Path::kHole : Piece::Path::kMemory};
  // Bytes inside one page have a body that ends before it begins.
  if (body.bytes.begin > body.bytes.end) body.bytes = {bytes.end, bytes.end};
  const auto edges = options.route.sends_edges ? Piece::Path::kFlash : Piece::Path::kMemory;
  return {Piece{{bytes.begin, body.bytes.begin}, edges}, body,
          Piece{{body.bytes.end, bytes.end}, edges}};
}

// The bytes start at a page. It may also say so for flash that follows them in their last block.
Result<bool> HasFlashIn(const ExtentMap& extents, Interval bytes) {
  if (bytes.empty() || extents.hot().flash_pages == 0) return false;
  const uint64_t block = bytes.begin / kBlockBytes;
  if ((TRY(extents.Load(block)).mask() & MaskOf(WithinBlock(bytes, block))) != 0) return true;
  return extents.TouchesFlash({BlockInterval(block).end, bytes.end});
}

class Update {
 public:
  Update(const File& file, Interval bytes, const std::byte* data, const UpdateOptions& options)
      : file_(file),
        bytes_(bytes),
        data_(data),
        options_(options),
        thirds_(Divide(bytes, options)),
        old_places_(file),
        flash_(file.flash_io()) {}

  Result<Traffic> Run() {
    TRY(Plan());
    TRY(Transfer());
    TRY(Commit());
    // The update is done whatever comes of this.
    Ignore(old_places_.MoveBack());
    Traffic traffic;
    for (const Piece& piece : pieces_) {
      if (piece.path == Path::kHole) continue;
      (piece.path == Path::kMemory ? traffic.byte_path : traffic.block_path) += piece.bytes.size();
    }
    return traffic;
  }

 private:
  using Path = Piece::Path;
  enum class Visibility { kHidden, kVisible };

  // Settles each piece's path, and gives memory to those that need it.
  Status Plan() {
    if (options_.changes) {
      for (const Interval change : *options_.changes) many_.push_back({change});
      pieces_ = many_;
      return {};
    }
    if (options_.space == Space::kReserve) return KeepZones();
    TRY(MakeRoomForRanges());
    return BackPieces();
  }

  // Writes new flash durably. Hidden pieces are copied to memory while the device works.
  Status Transfer() {
    TRY(GatherFlashPieces());
    if (options_.space == Space::kReserve) Ignore(old_places_.Hold(flash_.runs()));
    if (flash_.empty()) {
      TRY(CopyToMemory(Visibility::kHidden));
    } else {
      if (options_.space == Space::kReserve) TRY(MarkUnsettled(file_));
      TRY(flash_.NoteChanges(file_, bytes_));
      TRY(flash_.CountCovered(file_));
      Status copied;
      const int64_t start = SteadyNow();
      TRY(flash_.Send(options_.route.caching, [&] { copied = CopyToMemory(Visibility::kHidden); }));
      if (body().path == Path::kFlash) {
        file_.router().costs().NoteDirect(body().bytes.size() / kPageBytes, SteadyNow() - start);
      }
      TRY(copied);
    }
    return options_.sent != nullptr ? options_.sent->CountCovered(file_) : Status();
  }

  // Shows both paths to readers at once, durably.
  Status Commit() {
    const std::optional<Completion> completion = options_.completion;
    if (!TRY(NeedsTransaction())) {
      TRY(CopyToMemory(Visibility::kVisible));
      return completion ? file_.CommitInPlace(completion->data_end) : Status();
    }
    return file_.Transact([this](Transaction& transaction) { return CommitIn(transaction); });
  }

  Status CommitIn(Transaction& transaction) {
    const std::optional<Completion> completion = options_.completion;
    if (options_.space == Space::kReserve) transaction.UseLastPages();
    file_.EndViews(transaction);
    ExtentEditor map = file_.EditExtents(transaction);
    for (const FlashWrite* write : writes()) {
      if (!TRY(map.Grow(write->block_limit()))) continue;
      TRY(file_.MarkUnsettled(transaction));
      TRY(file_.Commit(transaction));
    }
    TRY(StageBlocks(transaction, map));
    for (FlashWrite* write : writes()) TRY(write->Finish(file_, transaction));
    if (completion) TRY(file_.Complete(transaction, *completion));
    if (TRY(LeavesSurplus(transaction))) TRY(file_.MarkUnsettled(transaction));
    // Bytes that readers can see change last, when nothing can fail any more.
    if (!options_.atomic) TRY(CopyToMemory(Visibility::kVisible));
    // A call's earlier updates, and the gap before them, have left their fence to its last.
    bool unfenced = completion && !options_.changes;
    for (const Piece& piece : pieces_) {
      if (!piece.takes(Path::kMemory)) continue;
      const bool logged = options_.atomic && !piece.hidden;
      if (logged) {
        TRY(file_.Unseal(piece.bytes, bytes_));
        TRY(transaction.Write(file_.address(piece.bytes.begin), Source(piece), piece.bytes.size()));
      }
      unfenced |= !logged;
    }
    // Bytes in memory are durable before the record that shows them.
    const Site site = options_.changes ? Site::kDiffFence : Site::kDataBeforeCommitFence;
    if (unfenced) file_.memory().persistence().Fence(site);
    TRY(file_.Commit(transaction));
    for (FlashWrite* write : writes()) write->LetGo();
    return {};
  }

  // Whether what goes to flash leaves the file with something that settling would take back: pages
  // past its end, a credit, or a partition with no memory.
  Result<bool> LeavesSurplus(const Transaction& transaction) const {
    if (flash_.empty() && options_.sent == nullptr) return false;
    const InodeHot hot = TRY(StagedHot(transaction, file_.number()));
    return !options_.completion || file_.cold().flash_credit != 0 ||
           (hot.memory_pages == 0 && hot.partition.exists());
  }

  const Piece& body() const { return thirds_[1]; }
  std::span<FlashWrite* const> writes() const {
    return std::span(writes_).first(options_.sent != nullptr ? 2 : 1);
  }
  const std::byte* Source(const Piece& piece) const {
    return data_ == nullptr ? nullptr : data_ + (piece.bytes.begin - bytes_.begin);
  }
  void NoteMemoryPieces(uint64_t block, BlockState& state) const {
    for (const Piece& piece : pieces_) {
      if (piece.takes(Path::kMemory)) state.NoteInMemory(WithinBlock(piece.bytes, block));
    }
  }

  // Divides the bytes anew, so that each page stays in its zone and holes go to flash.
  Status KeepZones() {
    const ExtentMap extents = file_.extents();
    for (const Piece& third : thirds_) {
      if (third.path == Path::kHole) continue;
      for (Interval pages = Touched(third.bytes, kPageBytes); !pages.empty(); pages.begin++) {
        const Interval part = third.bytes.Within(PageInterval(pages.begin));
        const bool on_flash =
            TRY(extents.Load(pages.begin / kPagesPerBlock)).on_flash(pages.begin % kPagesPerBlock);
        const Path path = !on_flash && TRY(extents.IsBacked(part)) ? Path::kMemory : Path::kFlash;
        // Zeros over a hole change nothing.
        if (path == Path::kFlash && !on_flash && data_ == nullptr) continue;
        if (many_.empty() || many_.back().path != path || many_.back().bytes.end != part.begin)
          many_.push_back({part, path});
        many_.back().bytes.end = part.end;
      }
    }
    pieces_ = many_;
    return {};
  }

  Result<bool> RangesFit(uint64_t block) const {
    BlockState state = TRY(file_.extents().Load(block));
    state.DropPages(WithinBlock(body().bytes, block));
    NoteMemoryPieces(block, state);
    return state.ranges().size() <= kMaxRanges;
  }

  // Only the first and the last block have partial pages, so only they can gain a range.
  Status MakeRoomForRanges() const {
    for (const uint64_t block : {bytes_.begin / kBlockBytes, (bytes_.end - 1) / kBlockBytes}) {
      if (file_.hot().flash_pages == 0) break;
      if (TRY(RangesFit(block))) continue;
      TRY(WriteBackBlock(file_, block));
      // Only damaged pages have kept theirs.
      if (!TRY(RangesFit(block))) return kDamagedData;
    }
    return {};
  }

  // A piece that memory has no room for goes to flash instead.
  Status BackPieces() {
    const uint64_t data_end = file_.hot().data_end;
    for (Piece& piece : pieces_) {
      if (!piece.takes(Path::kMemory)) continue;
      if (data_ == nullptr &&
          TRY(file_.extents().Find(piece.bytes, ExtentMap::Seek::kData)) == piece.bytes.end) {
        piece.bytes = {};  // zeros over a hole
        continue;
      }
      // Whole pages leave some memory to partial ones, unless flash has no room for them either.
      const bool whole =
          &piece == &body() && TRY(file_.flash().UnclaimedPages()) + file_.cold().flash_credit >=
                                   piece.bytes.size() / kPageBytes;
      // No reader looks at the rest of a new page under flash, so it needs no zeros.
      const bool hidden = TRY(file_.extents().Hides(piece.bytes));
      const uint64_t zero_below =
          hidden && piece.bytes.end <= data_end ? 0 : std::max(data_end, bytes_.begin);
      const Status backed =
          Back(file_, piece.bytes, zero_below, whole ? Need::kWholePages : Need::kPartialPage);
      if (backed.code() != ENOSPC || piece.bytes.size() > kChunkBytes ||
          TouchesDirect(file_, piece.bytes))
        TRY(backed);
      if (!backed.ok()) piece.path = Path::kFlash;
      piece.hidden = hidden;
    }
    return {};
  }

  // The caller's buffer may change, so the device and the checksums both get a copy.
  Status GatherFlashPieces() {
    std::byte* bounce = nullptr;
    for (const Piece& piece : pieces_) {
      if (!piece.takes(Path::kFlash)) continue;
      const Interval pages = piece.bytes.Outer(kPageBytes);
      const std::byte* source = Source(piece);

      if (bounce == nullptr) {
        const uint64_t most = std::min(bytes_.size(), kChunkBytes) + 2 * kPageBytes;
        bounce = TRY(BounceBuffer::Get(BounceBuffer::kWriting, most));
      }
      // A partial page keeps its other bytes.
      std::byte* to = bounce + (piece.bytes.begin - pages.begin);
      TRY(file_.ReadAfresh({pages.begin, piece.bytes.begin}, bounce));
      TRY(file_.ReadAfresh({piece.bytes.end, pages.end}, to + piece.bytes.size()));
      if (source != nullptr) {
        std::memcpy(to, source, piece.bytes.size());
      } else {
        std::memset(to, 0, piece.bytes.size());
      }
      flash_.Add(pages, bounce);
      bounce += pages.size();
    }
    return {};
  }

  Status CopyToMemory(Visibility which) const {
    const Site site = options_.changes ? Site::kDiffFlush : Site::kDataFlush;
    for (const Piece& piece : pieces_) {
      if (!piece.takes(Path::kMemory) || piece.hidden != (which == Visibility::kHidden)) continue;
      TRY(file_.Unseal(piece.bytes, bytes_));
      const VirtualAddress to = file_.address(piece.bytes.begin);
      TRY(data_ != nullptr
              ? file_.memory().Write(to, Source(piece), piece.bytes.size(), site)
              : file_.memory().ZeroBacked(to, piece.bytes.size(), Site::kDataZeroFlush));
    }
    return {};
  }

  Result<bool> NeedsTransaction() const {
    if (options_.changes) return !pieces_.empty();
    if (options_.atomic || !flash_.empty() || options_.sent != nullptr) return true;
    return file_.extents().TouchesFlash(bytes_);
  }

  Status StageBlocks(Transaction& transaction, ExtentEditor& map) {
    const Interval hole = body().path == Path::kHole ? body().bytes : Interval{};
    const Interval blocks = Touched(bytes_, kBlockBytes);
    for (uint64_t block = blocks.begin; block < blocks.end; block++) {
      // A hole may be huge, and changes nothing where there is no flash.
      if (!hole.empty() && block > blocks.begin)
        block = TRY(file_.extents().NextOnFlash({block, blocks.end - 1}));
      const auto elsewhere = [block](const Piece& piece) {
        return WithinBlock(piece.bytes, block).empty();
      };
      if (options_.changes && std::ranges::all_of(pieces_, elsewhere)) continue;
      BlockState& state = *TRY(map.Edit(block));
      state.DropPages(WithinBlock(hole, block));
      for (FlashWrite* write : writes()) TRY(write->Place(transaction, block, state));
      NoteMemoryPieces(block, state);
      TRY(map.Save());
    }
    // Mapped pages must stay, so a hole in them is zeros.
    return SplitAtDirect(
        file_, hole, [&](Interval part) { return file_.ReleasePages(transaction, part); },
        [&](Interval part) {
          return transaction.Write(file_.address(part.begin), nullptr, part.size());
        });
  }

  const File& file_;
  const Interval bytes_;
  const std::byte* const data_;
  const UpdateOptions& options_;
  std::array<Piece, 3> thirds_;
  std::vector<Piece> many_;  // for a plan that needs more than three
  std::span<Piece> pieces_ = thirds_;
  OldPlaces old_places_;

  FlashWrite flash_;
  const std::array<FlashWrite*, 2> writes_{&flash_, options_.sent};
};

}  // namespace

Result<Traffic> ApplyUpdate(const File& file, Interval bytes, const std::byte* data,
                            const UpdateOptions& options) {
  return Update(file, bytes, data, options).Run();
}

Status ApplyZeros(const File& file, Interval bytes, UpdateOptions options) {
  const Result<Traffic> zeroed = ApplyUpdate(file, bytes, nullptr, options);
  options.space = Space::kReserve;
  TRY(zeroed.code() == ENOSPC ? ApplyUpdate(file, bytes, nullptr, options) : zeroed);
  return {};
}

bool CanBeAtomic(const File& file, Interval bytes, Route route) {
  uint64_t logged = 0;
  for (const Piece& piece : Divide(bytes, {.route = route})) {
    if (piece.takes(Piece::Path::kMemory) && piece.bytes.begin < file.hot().data_end)
      logged += piece.bytes.size();
  }
  return bytes.size() <= kChunkBytes && logged <= kMaxLoggedBytes;
}

Status ClearGap(const File& file, uint64_t end) {
  const uint64_t data_end = file.hot().data_end;
  if (end <= data_end) return {};
  // A truncate that could not finish has left its flash, which must not show again.
  if (TRY(HasFlashIn(file.extents(), {AlignUp(data_end, kPageBytes), end}))) TRY(Trim(file));
  const Interval last_page{data_end, std::min(end, AlignUp(data_end, kPageBytes))};
  // Direct regions hold zeros here already, or else stores that have just become part of the file.
  if (!last_page.empty() && !TouchesDirect(file, last_page)) TRY(ApplyZeros(file, last_page, {}));
  // Pages that were reserved ahead go, so that the gap stays a hole. Those of fallocate stay.
  const Interval gap{AlignUp(data_end, kPageBytes), end};
  const Interval unwanted =
      gap.Within({std::max(file.cold().reserved_end, DirectEnd(file)), end}).Inner(kPageBytes);
  if (!unwanted.empty() && unwanted.begin < file.hot().partition.bytes()) {
    TRY(file.Transact([&](Transaction& transaction) -> Status {
      TRY(file.ReleasePages(transaction, unwanted));
      return transaction.Commit();
    }));
  }
  const auto zero = [&](Interval part) -> Status {
    TRY(file.Unseal(part, part));
    return file.memory().ZeroBacked(file.address(part.begin), part.size(), Site::kGapFlush);
  };
  return SplitAtDirect(file, gap.Within({0, file.hot().partition.bytes()}), zero,
                       [](Interval /*direct*/) { return Status(); });
}

Status ExtendData(const File& file, uint64_t end) {
  if (end <= file.hot().data_end) return {};
  TRY(ClearGap(file, end));
  return file.CommitInPlace(end);
}

}  // namespace mssdfs
