#include "ulibfs/data/write_back/batch.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/flash/flash_transfer.h"
#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

// A writer of the same file waits for this many at most.
constexpr size_t kBlocksPerCommit = 16;

constexpr bool Has(uint32_t mask, uint64_t index) { return (mask >> index & 1) != 0; }

// A block as it was when it was copied.
struct Copy {
  uint64_t IndexOf(uint64_t page) const { return first + std::popcount(sent & ((1U << page) - 1)); }
  // The part of a page that held data.
  Interval DataIn(uint64_t page) const { return PageInterval(page).Within(data); }

  InodeNumber inode;
  uint64_t block;
  Partition partition;
  Interval data;  // the part of the block that held data
  BlockState state;
  std::array<uint32_t, kPagesPerBlock> versions{};  // of its flash pages
  uint32_t sent = 0;                                // a bit for each page in the transfer
  uint64_t first = 0;                               // where those are in it
  bool unreadable = false;
};

Result<uint32_t> ResidentPages(const MemoryZone& memory, const InodeHot& hot, uint64_t block) {
  const Interval bytes = BlockInterval(block).Within({0, hot.partition.bytes()});
  uint32_t mask = 0;
  const auto note = [&](uint64_t offset, MemoryZone::Extent extent) {
    if (extent.data != nullptr) mask |= MaskOf({offset, offset + extent.bytes});
    return Status();
  };
  TRY(memory.ForEachExtent(hot.partition.start() + bytes.begin, bytes.size(), note));
  return mask;
}

// Clean pages are rewritten too when that adds at most a quarter to the traffic, or the block is in
// so many pieces that reading it has become slow. It is then one extent again, and needs no record.
bool WorthRewriting(const BlockState& state, uint32_t dirty, uint32_t clean) {
  int pieces = 0;
  for (uint64_t page = 0; page < kPagesPerBlock; page++) {
    if (!Has(dirty | clean, page)) continue;
    const bool continues = page != 0 && Has(dirty, page) == Has(dirty, page - 1) &&
                           (Has(dirty, page) || state.page(page) == state.page(page - 1) + 1);
    if (!continues) pieces++;
  }
  return 4 * std::popcount(clean) <= std::popcount(dirty) ||
         pieces > static_cast<int>(kPagesPerBlock / 2);
}

class Batch {
 public:
  Batch(Storage& storage, Files& files)
      : storage_(storage), files_(files), io_(files.flash_io()), transfer_(io_) {}

  uint64_t freed() const { return freed_; }

  Status Run(std::span<const Victim> victims) {
    const int64_t start = SteadyNow();
    TRY(SetBudget(victims));
    // A file that changes under this looks damaged. If it really is, its users are told.
    for (const Victim& victim : victims) Ignore(Plan(victim));
    const int64_t merge_start = SteadyNow();
    const Status read = ReadFlashPages(copies_);
    // One bad page must not keep the other blocks in memory.
    for (Copy& copy : std::span(copies_).first(read.ok() ? 0 : copies_.size())) {
      copy.unreadable = !ReadFlashPages({&copy, 1}).ok();
    }
    const int64_t merging = SteadyNow() - merge_start;
    for (const Copy& copy : copies_) Ignore(ReadMemory(copy));
    transfer_.Add(buffer_, pages_);
    if (transfer_.takes_records()) NoteChanges();
    if (pages_ != 0) TRY(transfer_.Send(0, caching_, [] {}));
    TRY(CommitAll());
    if (pages_ >= kPagesPerBlock)
      files_.router().costs().NoteWriteBack(pages_, SteadyNow() - start - merging);
    // A page that is being replaced looks damaged too. If it really is, its readers are told.
    return IsDamagedData(read.error()) ? Status() : read;
  }

 private:
  Status SetBudget(std::span<const Victim> victims) {
    uint64_t wanted = 0;
    for (const Victim& victim : victims) wanted += victim.pages;
    const uint64_t available = TRY(storage_.flash().AvailablePages());
    if (available == 0) return kBlockZoneFull;
    // Writers may need flash meanwhile, and part of this comes back with the pages that it
    // replaces.
    dirty_room_ = std::min(wanted, DivideUp(available, 2));
    clean_room_ = std::min(wanted, SubtractOrZero(available / 2, 2 * wanted));
    buffer_ =
        TRY(BounceBuffer::Get(BounceBuffer::kWriting, (dirty_room_ + clean_room_) * kPageBytes));
    copies_.reserve(victims.size());
    return {};
  }

  std::byte* Data(const Copy& copy, uint64_t page) const {
    return buffer_ + copy.IndexOf(page) * kPageBytes;
  }

  Status Plan(const Victim& victim) {
    const Inode inode = TRY(storage_.inodes().Load(victim.inode));
    const InodeHot& hot = inode.hot;
    if (!S_ISREG(inode.cold.mode) || victim.block * kBlockBytes >= hot.partition.bytes()) return {};
    Copy copy{victim.inode, victim.block, hot.partition,
              WithinBlock({0, hot.data_end}, victim.block),
              TRY(ExtentMap(storage_, hot).Load(victim.block))};
    const uint32_t with_data = MaskOf(copy.data);
    uint32_t dirty = TRY(ResidentPages(storage_.memory(), hot, victim.block)) & with_data;
    while (static_cast<uint64_t>(std::popcount(dirty)) > dirty_room_) dirty &= dirty - 1;
    uint32_t clean = copy.state.mask() & with_data & ~dirty;
    if (dirty == 0 || static_cast<uint64_t>(std::popcount(clean)) > clean_room_ ||
        !WorthRewriting(copy.state, dirty, clean)) {
      clean = 0;
    }
    dirty_room_ -= std::popcount(dirty);
    clean_room_ -= std::popcount(clean);
    copy.sent = dirty | clean;
    copy.first = std::exchange(pages_, pages_ + std::popcount(copy.sent));
    for (uint64_t page = 0; page < kPagesPerBlock; page++) {
      copy.versions[page] = io_.VersionOf(copy.state.page(page));
    }
    // What was at memory speed a moment ago stays so, unless its file would flood the cache and
    // has nothing there yet.
    if (caching_ != Caching::kUse &&
        (hot.data_end <= io_.cache().bytes() || io_.cache().HasAny(copy.state.pages())))
      caching_ = Caching::kUse;
    copies_.push_back(copy);
    return {};
  }

  Status ReadFlashPages(std::span<const Copy> copies) {
    std::vector<BlockRequest> requests;
    for (const Copy& copy : copies) {
      for (uint64_t page = 0; page < kPagesPerBlock; page++) {
        if (!Has(copy.sent, page) || copy.state.InMemory(copy.DataIn(page))) continue;
        const FlashPage old = copy.state.page(page);
        if (!io_.cache().Peek(old, Data(copy, page)))
          AppendRequest(requests, old, Data(copy, page));
      }
    }
    return io_.ReadPages(requests);
  }

  // Calls visit(offset in the file, copy of them, bytes) for the bytes of a page that were in
  // memory.
  template <typename Visit>
  Status ForEachNewer(const Copy& copy, uint64_t page, const Visit& visit) const {
    const Interval data = copy.DataIn(page);
    for (const Interval range :
         copy.state.on_flash(page) ? copy.state.ranges() : std::span(&data, 1)) {
      const Interval part = range.Within(data);
      if (part.empty()) continue;
      TRY(visit(copy.block * kBlockBytes + part.begin, Data(copy, page) + (part.begin - data.begin),
                part.size()));
    }
    return {};
  }

  Status ReadMemory(const Copy& copy) const {
    for (uint64_t page = 0; page < kPagesPerBlock; page++) {
      if (!Has(copy.sent, page)) continue;
      const uint64_t used = copy.DataIn(page).size();
      std::memset(Data(copy, page) + used, 0, kPageBytes - used);
      TRY(ForEachNewer(copy, page, [&](uint64_t offset, std::byte* to, uint64_t bytes) {
        return storage_.memory().Read(copy.partition.start() + offset, to, bytes);
      }));
    }
    return {};
  }

  void NoteChanges() {
    for (const Copy& copy : copies_) {
      for (uint64_t page = 0; page < kPagesPerBlock; page++) {
        if (Has(copy.sent, page))
          transfer_.NoteChange(copy.IndexOf(page), {copy.state, copy.data.size(), {}}, page);
      }
    }
  }

  Result<bool> StillHolds(const Copy& copy, uint64_t page, const InodeHot& hot,
                          const BlockState& now) const {
    if ((copy.unreadable && now.on_flash(page)) || !now.SamePage(page, copy.state) ||
        PageInterval(page).Within(WithinBlock({0, hot.data_end}, copy.block)).end !=
            copy.DataIn(page).end ||
        (now.on_flash(page) && io_.VersionOf(now.page(page)) != copy.versions[page])) {
      return false;
    }
    bool same = true;
    TRY(ForEachNewer(copy, page, [&](uint64_t offset, std::byte* sent, uint64_t bytes) -> Status {
      same = same && offset < hot.partition.bytes() &&
             TRY(storage_.memory().Holds(hot.partition.start() + offset, sent, bytes));
      return {};
    }));
    return same;
  }

  Status CommitAll() {
    Status status;
    for (std::span<const Copy> rest = copies_; !rest.empty();) {
      size_t count = 1;
      while (count < std::min(rest.size(), kBlocksPerCommit) && rest[count].inode == rest[0].inode)
        count++;
      const Status committed = files_.WithFile(rest[0].inode, [&](const File& file) {
        return file.Transact(
            [&](Transaction& transaction) { return Commit(file, transaction, rest.first(count)); });
      });
      if (committed.code() != EUCLEAN && !committed.ok()) status = committed;
      rest = rest.subspan(count);
    }
    return status;
  }

  // Returns the pages whose memory can go.
  Result<uint32_t> StageBlock(const InodeHot& hot, Transaction& transaction, ExtentEditor& map,
                              const Copy& copy) {
    BlockState& state = *TRY(map.Edit(copy.block));
    const ExtentMap extents(storage_, hot);
    BlockState rest_of_block = state;
    uint32_t placed = 0;
    for (uint64_t page = 0; page < kPagesPerBlock; page++) {
      if (!Has(copy.sent, page) || !TRY(StillHolds(copy, page, hot, state))) continue;
      // It leaves all the same, or else it would keep its memory for good.
      const Status sound =
          extents.CheckMemory(PageInterval(copy.block * kPagesPerBlock + page), Verify::kAfresh);
      if (!IsDamagedData(sound.error())) TRY(sound);
      if (!sound.ok() && !state.Hides(copy.DataIn(page))) {
        const VirtualAddress address =
            hot.partition.start() + (copy.block * kBlockBytes + page * kPageBytes);
        const bool is_merged = state.page(page) != FlashPage::kNone;
        transfer_.MarkDamaged(copy.IndexOf(page),
                              is_merged ? std::nullopt : storage_.memory().SealedChecksum(address));
      }
      rest_of_block.SetPage(page, FlashPage::kNone);
      placed |= 1U << page;
    }
    // Taking a page out of the middle of a range would make two.
    if (placed == 0 || rest_of_block.ranges().size() > kMaxRanges) return 0U;
    for (uint32_t rest = placed; rest != 0;) {
      const uint64_t first = std::countr_zero(rest);
      const uint64_t end = first + std::countr_one(rest >> first);
      // Small overwrites break up the free space as fast as a compaction could gather it.
      const bool is_new = (state.mask() & MaskOf({first * kPageBytes, end * kPageBytes})) == 0;
      TRY(transfer_.Place(transaction, copy.IndexOf(first), {first, end}, state,
                          /*may_compact=*/is_new));
      rest &= ~0U << end;
    }
    TRY(map.Save());
    return placed;
  }

  // Pages past the data hold nothing. Those that fallocate promised become a credit on flash.
  static Result<uint32_t> StageSurplus(const File& file, Transaction& transaction,
                                       ExtentEditor& map, uint64_t block, uint32_t resident) {
    const InodeCold cold = TRY(StagedCold(transaction, file.number()));
    const uint32_t surplus = resident & ~MaskOf(WithinBlock({0, file.hot().data_end}, block));
    const uint64_t promised =
        std::popcount(surplus & MaskOf(WithinBlock({0, cold.reserved_end}, block)));
    if (promised == 0) return surplus;
    const Status credited = file.flash().SetCredit(
        transaction, file.number(),
        std::min(cold.flash_credit + promised, DivideUp(cold.reserved_end, kPageBytes)));
    if (credited.code() == ENOSPC) return 0U;
    TRY(credited);
    TRY(map.Reserve(block));
    return surplus;
  }

  Status Commit(const File& file, Transaction& transaction, std::span<const Copy> copies) {
    transaction.UseLastPages();
    // The file is not open here, so only its metadata lock keeps it from being deleted.
    const Inode inode = TRY(storage_.inodes().Load(file.number()));
    if (!S_ISREG(inode.cold.mode) || (inode.cold.flags & InodeCold::kStaging) != 0 ||
        TRY(storage_.inodes().Find(file.number())) != file.inode() || inode.hot.memory_pages == 0) {
      return {};
    }
    const uint64_t pinned_end = file.PinnedEnd();
    uint64_t blocks = 0;
    for (const Copy& copy : copies) {
      if (copy.sent != 0 || copy.block * kBlockBytes < inode.cold.reserved_end)
        blocks = copy.block + 1;
    }
    ExtentEditor map = file.EditExtents(transaction);
    if (TRY(map.Grow(blocks))) TRY(file.Commit(transaction));

    uint64_t moved = 0;
    Interval released;  // neighbours are released together, since each release is a step of its own
    for (const Copy& copy : copies) {
      if (copy.block * kBlockBytes < pinned_end || TouchesDirect(file, BlockInterval(copy.block)))
        continue;
      const uint32_t resident = TRY(ResidentPages(storage_.memory(), file.hot(), copy.block));
      const uint32_t placed = TRY(StageBlock(file.hot(), transaction, map, copy));
      const uint32_t surplus = TRY(StageSurplus(file, transaction, map, copy.block, resident));
      moved += std::popcount(placed) * kPageBytes;
      for (uint64_t page = 0; page < kPagesPerBlock; page++) {
        if (Has(resident & ~placed & ~surplus, page)) continue;
        const Interval bytes = PageInterval(copy.block * kPagesPerBlock + page);
        if (bytes.begin != released.end) {
          TRY(file.ReleasePages(transaction, std::exchange(released, bytes)));
        }
        released.end = bytes.end;
      }
    }
    TRY(file.ReleasePages(transaction, released));
    InodeHot* hot = TRY(EditHot(transaction, file.number()));
    const uint64_t freed = inode.hot.memory_pages - hot->memory_pages;
    // A file that is being written will want its partition again.
    if (hot->memory_pages == 0 && !TRY(storage_.inodes().IsUnsettled(transaction, file.number()))) {
      // A damaged count must not cost the file its bytes.
      const VirtualRange range = hot->partition.range();
      if (TRY(storage_.memory().BackedBytes(range.start, range.bytes)) != freed * kPageBytes)
        return kWrongPageCount;
      TRY(storage_.partitions().Free(transaction, std::exchange(hot->partition, {})));
    }
    TRY(file.Commit(transaction));
    transfer_.NotePlaced(moved / kPageBytes);
    file.lock().written_back.Add(moved);
    freed_ += freed;
    return {};
  }

  Storage& storage_;
  Files& files_;
  const FlashIo& io_;
  FlashTransfer transfer_;
  std::vector<Copy> copies_;
  std::byte* buffer_ = nullptr;
  uint64_t pages_ = 0;
  uint64_t dirty_room_ = 0;
  uint64_t clean_room_ = 0;
  Caching caching_ = Caching::kPeek;
  uint64_t freed_ = 0;
};

}  // namespace

BatchOutcome WriteBackBatch(Storage& storage, Files& files, std::span<const Victim> victims) {
  if (victims.empty()) return {};
  storage.counters().Add(Counter::kBatches);
  Batch batch(storage, files);
  const Status status = batch.Run(victims);
  return {batch.freed(), status};
}

}  // namespace mssdfs
