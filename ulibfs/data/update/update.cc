#include "ulibfs/data/update/update.h"

#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/extents/backing.h"
#include "ulibfs/data/extents/block_map.h"
#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/read/reader.h"
#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
Status StageCompletion(const File& file, Transaction& transaction, Completion completion) {
  InodeHot* hot = TRY(EditHot(transaction, file.number()));
  hot->data_end = std::max(hot->data_end, completion.data_end);
  hot->min_size = std::max(hot->min_size, completion.min_size);
  hot->modified = hot->changed = FileTimeNow();
  return {};
}

Update::Update(const File& file, Interval bytes, const std::byte* data, Route route,
               FlashWrite* sent)
    : file_(file), bytes_(bytes), data_(data), route_(route), flash_(file.context()), sent_(sent) {
  if (!route.Body(bytes).empty()) {
    Divide(route.Body(bytes), sent != nullptr ? Path::kSent : Path::kFlash);
  } else {
    Divide(bytes.Inner(kPageBytes), Path::kMemory);
  }
}

Update::Update(const File& file, Interval bytes, Hole /*hole*/)
    : file_(file), bytes_(bytes), data_(nullptr), flash_(file.context()) {
  Divide(bytes.Inner(kPageBytes), Path::kHole);
}

void Update::Divide(Interval middle, Path body_path) {
  // Bytes inside one page have a body that ends before it begins.
  if (middle.begin > middle.end) middle = {bytes_.end, bytes_.end};
  thirds_ = {Piece{{bytes_.begin, middle.begin}}, Piece{middle, body_path},
             Piece{{middle.end, bytes_.end}}};
}

Result<std::vector<Interval>> Update::KeepZones() {
  const InodeHot hot = file_.hot();
  for (const Piece& third : thirds_) {
    if (third.path == Path::kHole) continue;
    for (Interval pages = Touched(third.bytes, kPageBytes); !pages.empty(); pages.begin++) {
      const Interval part = third.bytes.Within(PageInterval(pages.begin));
      const bool on_flash = TRY(LoadBlock(file_.storage(), hot, pages.begin / kPagesPerBlock))
                                .on_flash(pages.begin % kPagesPerBlock);
      const Path path =
          !on_flash && TRY(IsBacked(file_.memory(), hot, part)) ? Path::kMemory : Path::kFlash;
      // Zeros over a hole change nothing.
      if (path == Path::kFlash && !on_flash && data_ == nullptr) continue;
      if (by_zone_.empty() || by_zone_.back().path != path ||
          by_zone_.back().bytes.end != part.begin) {
        by_zone_.push_back({part, path});
      }
      by_zone_.back().bytes.end = part.end;
    }
  }
  pieces_ = by_zone_;
  keeps_zones_ = true;
  std::vector<Interval> for_flash;
  for (const Piece& piece : pieces_) {
    if (piece.path == Path::kFlash) for_flash.push_back(piece.bytes);
  }
  return for_flash;
}

const std::byte* Update::Source(uint64_t offset) const {
  return data_ == nullptr ? nullptr : data_ + (offset - bytes_.begin);
}

bool Update::CanBeAtomic() const {
  const uint64_t data_end = file_.hot().data_end;
  uint64_t logged = 0;
  for (const Piece& piece : pieces_) {
    if (piece.path == Path::kMemory && piece.bytes.begin < data_end) logged += piece.bytes.size();
  }
  return logged <= kMaxLoggedBytes;
}

void Update::NoteMemoryPieces(uint64_t block, BlockState& state) const {
  for (const Piece& piece : pieces_) {
    if (piece.path == Path::kMemory) state.NoteInMemory(WithinBlock(piece.bytes, block));
  }
}

// Only the first and the last block have partial pages, so only they can gain a range.
Status Update::MakeRoomForRanges() {
  for (const uint64_t block : {bytes_.begin / kBlockBytes, (bytes_.end - 1) / kBlockBytes}) {
    if (file_.hot().flash_pages == 0) break;
    BlockState state = TRY(LoadBlock(file_.storage(), file_.hot(), block));
    const Interval whole = Touched(WithinBlock(body().bytes, block), kPageBytes);
    for (uint64_t index = whole.begin; index < whole.end; index++) {
      state.SetPage(index, FlashPage::kNone);
    }
    NoteMemoryPieces(block, state);
    if (state.ranges().size() > kMaxRanges) TRY(WriteBackBlock(file_, block));
  }
  return {};
}

// A piece that memory has no room for goes to flash instead.
Status Update::BackPieces() {
  const uint64_t zero_below = std::max(file_.hot().data_end, bytes_.begin);
  for (Piece& piece : pieces_) {
    if (piece.path != Path::kMemory || piece.bytes.empty()) continue;
    if (data_ == nullptr &&
        TRY(FindStored(file_.storage(), file_.hot(), piece.bytes, true)) == piece.bytes.end) {
      piece.bytes = {};  // zeros over a hole
      continue;
    }
    // Whole pages leave some memory to partial ones, unless flash has no room for them either.
    const bool whole = &piece == &body() &&
                       TRY(file_.storage().flash.UnclaimedPages()) + file_.cold().flash_credit >=
                           piece.bytes.size() / kPageBytes;
    // No reader looks at the rest of a new page under flash, so it needs no zeros.
    const bool over_flash = piece.bytes.end <= file_.hot().data_end && TRY(Hidden(piece.bytes));
    const Need need = whole ? Need::kWholePages : Need::kPartialPage;
    const Status backed = Back(file_, piece.bytes, over_flash ? 0 : zero_below, need);
    if (backed.code() != ENOSPC || piece.bytes.size() > kChunkBytes ||
        TouchesDirect(file_, piece.bytes))
      TRY(backed);
    if (!backed.ok()) piece.path = Path::kFlash;
    piece.hidden = backed.ok() && (over_flash || TRY(Hidden(piece.bytes)));
  }
  return {};
}

Result<bool> Update::Hidden(Interval bytes) const {
  const InodeHot hot = file_.hot();
  const Interval shown = bytes.Within({0, hot.data_end});
  const Interval blocks = Touched(shown, kBlockBytes);
  for (uint64_t block = blocks.begin; block < blocks.end; block++) {
    if (hot.flash_pages == 0 ||
        !TRY(LoadBlock(file_.storage(), hot, block)).Hides(WithinBlock(shown, block))) {
      return false;
    }
  }
  return true;
}

Status Update::GatherFlashPieces() {
  std::byte* bounce = nullptr;
  for (const Piece& piece : pieces_) {
    if (piece.path != Path::kFlash || piece.bytes.empty()) continue;
    const Interval pages = piece.bytes.Outer(kPageBytes);
    const std::byte* source = Source(piece.bytes.begin);
    if (source != nullptr && route_.SendsFrom(source, pages.size()) &&
        pages.size() == piece.bytes.size()) {
      flash_.Add(pages, source);
      continue;
    }
    if (bounce == nullptr) {
      const uint64_t most = std::min(bytes_.size(), kChunkBytes) + 2 * kPageBytes;
      bounce = TRY(BounceBuffer::Get(BounceBuffer::kWriting, most));
    }
    // A partial page keeps its other bytes.
    for (const Interval rest :
         {Interval{pages.begin, piece.bytes.begin}, Interval{piece.bytes.end, pages.end}}) {
      TRY(ReadBytes(file_.context(), file_.hot(), rest, bounce + (rest.begin - pages.begin),
                    Caching::kPeek));
    }
    std::byte* to = bounce + (piece.bytes.begin - pages.begin);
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

Status Update::CopyToMemory(bool hidden) {
  const VirtualAddress start = file_.hot().partition.start();
  for (const Piece& piece : pieces_) {
    if (piece.path != Path::kMemory || piece.hidden != hidden || piece.bytes.empty()) continue;
    const VirtualAddress to = start + piece.bytes.begin;
    TRY(data_ != nullptr ? file_.memory().Write(to, Source(piece.bytes.begin), piece.bytes.size(),
                                                Site::kDataFlush)
                         : file_.memory().ZeroBacked(to, piece.bytes.size(), Site::kDataZeroFlush));
  }
  return {};
}

Status Update::StageBlocks(Transaction& transaction) {
  BlockMapEditor map(file_, transaction);
  const InodeHot hot = file_.hot();
  const Interval hole = body().path == Path::kHole ? body().bytes : Interval{};
  const Interval blocks = Touched(bytes_, kBlockBytes);
  for (uint64_t block = blocks.begin; block < blocks.end; block++) {
    // A hole may be huge, and changes nothing where there is no flash.
    if (!hole.empty() && block > blocks.begin) {
      block = TRY(NextMappedBlock(file_.storage(), hot, {block, blocks.end - 1}));
    }
    const BlockState before = TRY(map.Load(block));
    BlockState after = before;
    const Interval punched = Touched(WithinBlock(hole, block), kPageBytes);
    for (uint64_t index = punched.begin; index < punched.end; index++) {
      after.SetPage(index, FlashPage::kNone);
    }
    flash_.Place(block, after);
    if (sent_ != nullptr) sent_->Place(block, after);
    NoteMemoryPieces(block, after);
    TRY(map.Replace(block, before, after));
  }
  return SplitAtDirect(file_, hole, [&](Interval part, bool direct) {
    return direct ? transaction.Write(hot.partition.start() + part.begin, nullptr, part.size())
                  : ReleasePages(file_, transaction, part);
  });
}

Status Update::Commit(bool atomic, std::optional<Completion> completion) {
  Transaction transaction = TRY(file_.storage().journal.Begin());
  if (keeps_zones_) transaction.UseLastPages();
  file_.context().open.EndViews(transaction, file_.number());
  TRY(flash_.Prepare(file_, transaction));
  if (sent_ != nullptr) TRY(sent_->Prepare(file_, transaction));
  TRY(StageBlocks(transaction));
  TRY(flash_.Stage(file_, transaction));
  if (sent_ != nullptr) TRY(sent_->Stage(file_, transaction));
  if (completion) TRY(StageCompletion(file_, transaction, *completion));
  // Bytes that readers can see change last, when nothing can fail any more.
  if (!atomic) TRY(CopyToMemory(false));
  bool copied = false;
  for (const Piece& piece : pieces_) {
    if (piece.path != Path::kMemory || piece.bytes.empty()) continue;
    if (atomic && !piece.hidden) {
      TRY(transaction.Write(file_.hot().partition.start() + piece.bytes.begin,
                            Source(piece.bytes.begin), piece.bytes.size()));
    }
    copied |= !atomic || piece.hidden;
  }
  // Bytes in memory are durable before the record that shows them.
  if (copied || completion) file_.memory().persistence().Fence(Site::kDataBeforeCommitFence);
  return file_.Commit(transaction);
}

// Hidden pieces are copied to memory while the device works.
Status Update::SendFlashPieces() {
  if (flash_.empty()) return CopyToMemory(true);
  TRY(MarkUnsettled(file_));
  TRY(flash_.NoteChanges(file_, bytes_));
  TRY(flash_.CountCovered(file_));
  Status copied;
  const int64_t start = SteadyNow();
  TRY(flash_.Send(route_.caching == Caching::kUse, [&] { copied = CopyToMemory(true); }));
  if (body().path == Path::kFlash) {
    file_.context().costs.NoteDirect(body().bytes.size() / kPageBytes, SteadyNow() - start);
  }
  return copied;
}

Result<Traffic> Update::Run(bool atomic, std::optional<Completion> completion) {
  if (!keeps_zones_) {
    TRY(MakeRoomForRanges());
    TRY(BackPieces());
  }
  TRY(GatherFlashPieces());
  TRY(SendFlashPieces());
  if (sent_ != nullptr) {
    TRY(MarkUnsettled(file_));
    TRY(sent_->CountCovered(file_));
  }
  if (atomic || !flash_.empty() || sent_ != nullptr ||
      TRY(TouchesFlash(file_.storage(), file_.hot(), bytes_))) {
    TRY(Commit(atomic, completion));
  } else {
    TRY(CopyToMemory(false));
    if (completion) TRY(CompleteInPlace(file_, completion->data_end));
  }
  Traffic traffic;
  for (const Piece& piece : pieces_) {
    if (piece.path == Path::kMemory) traffic.byte_path += piece.bytes.size();
    if (piece.path == Path::kFlash || piece.path == Path::kSent)
      traffic.block_path += piece.bytes.size();
  }
  return traffic;
}

}  // namespace mssdfs
