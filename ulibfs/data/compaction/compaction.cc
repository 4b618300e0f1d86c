#include "ulibfs/data/compaction/compaction.h"

#include <map>
#include <memory>
#include <vector>

#include "ulibfs/data/compaction/free_space.h"
#include "ulibfs/data/compaction/relocation.h"

namespace mssdfs {
namespace {

constexpr uint64_t kRelocationBatchPages = 2 * kMiB / kPageBytes;
// It gives way to a process that has stopped.
constexpr uint32_t kNapsForRelocation = 250;

// The pages from `first` on that follow one another on flash.
uint32_t PieceAt(const BlockState& state, uint64_t first) {
  uint64_t end = first + 1;
  while (end < kPagesPerBlock && state.on_flash(end) && state.page(end) == state.page(end - 1) + 1)
    end++;
  return MaskOf({first * kPageBytes, end * kPageBytes});
}

// Whether it was written into one small hole after another. The pieces that overwrites leave lie
// anywhere, and gathering those would rewrite a file again and again for as long as it is in use.
bool LiesScattered(const BlockState& state) {
  constexpr uint32_t kFarthestNextHole = 4 * kMiB / kPageBytes;
  uint64_t pieces = 1;
  for (uint64_t page = 1; page < kPagesPerBlock; page++) {
    const uint32_t step = Raw(state.page(page)) - Raw(state.page(page - 1));
    if (state.on_flash(page - 1) && state.on_flash(page) && step > 1 && step <= kFarthestNextHole)
      pieces++;
  }
  return IsScattered(std::popcount(state.mask()), pieces);
}

class Compaction {
 public:
  Compaction(Storage& storage, Files& files, FunctionRef<Status()> pause)
      : storage_(storage),
        files_(files),
        pause_(pause),
        space_(storage.flash(), storage.flash().zone_pages()) {}

  Status Run() {
    if (TRY(HoldablePages()) == 0) return {};
    TRY(RewriteScatteredBlocks());
    TRY(EmptySomeCells());
    return {};
  }

 private:
  struct Pending {
    void Add(const Relocation& relocation) {
      relocations.push_back(relocation);
      pages += relocation.pages();
    }
    bool full() const { return pages >= kRelocationBatchPages; }

    std::vector<Relocation> relocations;
    uint64_t pages = 0;
  };

  // Moving a page that a snapshot or a clone has would only copy it.
  Result<bool> IsMovable(const BlockState& state) const {
    for (const FlashPage page : state.pages()) {
      if (page != FlashPage::kNone && !TRY(storage_.flash().HasOneOwner(page))) return false;
    }
    return true;
  }

  // Visits every block that has pages on flash. It takes no lock, so what it shows may be stale.
  Status ForEachBlock(FunctionRef<Status(InodeNumber, uint64_t, const BlockState&)> visit) const {
    const auto visit_file = [&](InodeNumber number, const Inode& inode) -> Status {
      TRY(pause_());
      if (inode.hot.flash_pages == 0 || (inode.cold.flags & InodeCold::kStaging) != 0) return {};
      for (Interval blocks = Touched({0, inode.hot.data_end}, kBlockBytes); !blocks.empty();
           blocks.begin++) {
        // A file that changes under this looks damaged. If it really is, its users are told.
        const Result<BlockState> state = NextBlock(number, blocks);
        if (!state.ok() || blocks.empty()) break;
        TRY(visit(number, blocks.begin, *state));
        TRY(pause_());
      }
      return {};
    };
    return storage_.inodes().ForEachFile(InodeNumber::kNone, visit_file);
  }

  // Advances `blocks` to the first that has flash. The map may have moved since the last call.
  Result<BlockState> NextBlock(InodeNumber number, Interval& blocks) const {
    const ExtentMap extents = files_.ExtentsOf(TRY(storage_.inodes().Load(number)).hot);
    blocks.begin = TRY(extents.NextOnFlash(blocks));
    return extents.Load(blocks.begin);
  }

  // ENOSPC means that no more large runs can be made.
  Status RewriteScatteredBlocks() {
    Pending pending;
    const auto flush = [&]() -> Status {
      while (true) {
        rewritten_ += TRY(MoveInto(FreeSpace::kLargeRuns, pending));
        if (pending.pages == 0) return {};
        // Each walk over the inodes must have been of some use.
        const bool gained = std::exchange(rewritten_, 0) != 0 || !has_emptied_;
        if (!gained || !TRY(EmptySomeCells())) return kBlockZoneFull;
      }
    };
    TRY(ForEachBlock([&](InodeNumber inode, uint64_t block, const BlockState& state) -> Status {
      if (LiesScattered(state) && TRY(IsMovable(state)))
        pending.Add({inode, block, state.mask(), state.pages()});
      return pending.full() ? flush() : Status();
    }));
    return flush();
  }

  // Returns false if no cells are worth it.
  Result<bool> EmptySomeCells() {
    if (!TRY(space_.ChooseVictims())) return false;
    has_emptied_ = true;
    Pending pending;
    const auto flush = [&]() -> Status {
      TRY(MoveInto(FreeSpace::kHoles, pending));
      TRY(MoveInto(FreeSpace::kLargeRuns, pending));
      pending = {};
      return {};
    };
    // A piece moves whole, so that no file gets slower.
    TRY(ForEachBlock([&](InodeNumber inode, uint64_t block, const BlockState& state) -> Status {
      for (uint32_t rest = state.mask(); rest != 0;) {
        const uint32_t piece = PieceAt(state, std::countr_zero(rest));
        const uint64_t first = Raw(state.page(std::countr_zero(rest)));
        if ((space_.InVictim(first) || space_.InVictim(first + std::popcount(piece) - 1)) &&
            TRY(IsMovable(state)))
          pending.Add({inode, block, piece, state.pages()});
        rest &= ~piece;
      }
      return pending.full() ? flush() : Status();
    }));
    TRY(flush());
    space_.ForgetVictims();
    return true;
  }

  // Writers keep at least half of the free flash.
  Result<uint64_t> HoldablePages() const {
    const uint64_t half = TRY(storage_.flash().AvailablePages()) / 2;
    return half < FreeSpace::kCellPages ? 0 : std::min(half, 2 * kRelocationBatchPages);
  }

  // Leaves in `pending` what finds no room. Returns how many pages have moved.
  Result<uint64_t> MoveInto(FreeSpace::Kind kind, Pending& pending) {
    constexpr int kMostMisses = 8;
    uint64_t moved = 0;
    for (int misses = 0; pending.pages != 0 && misses < kMostMisses;) {
      TRY(pause_());
      const uint64_t most = TRY(HoldablePages());
      const std::optional<uint64_t> from = TRY(space_.Next(kind));
      if (most == 0 || !from) break;
      const Patience limited(kNapsForRelocation);
      std::vector<FlashExtent> runs;
      FlashHold* const held = TRY(storage_.Transact([&](Transaction& transaction) {
        return storage_.flash().HoldRuns(transaction, files_.flash_io().client(), *from, most,
                                         runs);
      }));
      const auto let_go = [](FlashHold* hold) { hold->LetGo(); };
      const std::unique_ptr<FlashHold, decltype(let_go)> hold(held);
      const std::vector<Relocation> placed = Place(Usable(kind, runs), pending);
      if (placed.empty()) misses++;
      if (pending.pages != 0) space_.PassOver(kind, hold->parts()[0].end);
      moved += TRY(Relocate(storage_, files_, placed));
    }
    return moved;
  }

  // The parts of the runs that are of this kind and in no victim, by their lengths.
  std::multimap<uint32_t, FlashPage> Usable(FreeSpace::Kind kind,
                                            std::span<const FlashExtent> runs) const {
    std::multimap<uint32_t, FlashPage> usable;
    for (const FlashExtent run : runs) {
      if (kind == FreeSpace::kHoles ? run.pages >= 2 * kPagesPerBlock : run.pages < kPagesPerBlock)
        continue;
      for (Interval rest = Interval::Of(Raw(run.first), run.pages); !rest.empty();) {
        const bool in_victim = space_.InVictim(rest.begin);
        uint64_t end = rest.begin;
        while (end < rest.end && space_.InVictim(end) == in_victim)
          end = std::min(rest.end, AlignUp(end + 1, FreeSpace::kCellPages));
        if (!in_victim) usable.emplace(end - rest.begin, FlashPage{0} + rest.begin);
        rest.begin = end;
      }
    }
    return usable;
  }

  // Best fit. What is left of a run comes first among its equals, so that neighbours stay together.
  static std::vector<Relocation> Place(std::multimap<uint32_t, FlashPage> runs, Pending& pending) {
    std::vector<Relocation> placed;
    for (Relocation relocation : std::exchange(pending, {}).relocations) {
      const auto run = runs.lower_bound(relocation.pages());
      if (run == runs.end()) {
        pending.Add(relocation);
        continue;
      }
      relocation.to = run->second;
      const uint32_t left = run->first - relocation.pages();
      runs.erase(run);
      if (left != 0)
        runs.emplace_hint(runs.lower_bound(left), left, relocation.to + relocation.pages());
      placed.push_back(relocation);
    }
    return placed;
  }

  Storage& storage_;
  Files& files_;
  const FunctionRef<Status()> pause_;
  FreeSpace space_;
  bool has_emptied_ = false;
  uint64_t rewritten_ = 0;  // pages, since cells were last emptied
};

}  // namespace

Status CompactFlash(Storage& storage, Files& files, FunctionRef<Status()> pause) {
  return Compaction(storage, files, pause).Run();
}

}  // namespace mssdfs
