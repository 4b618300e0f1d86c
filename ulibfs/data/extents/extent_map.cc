#include "ulibfs/data/extents/extent_map.h"

#include <optional>

namespace mssdfs {
namespace {

const Error kBadMapEntry = Damaged("a block map has a bad entry");
const Error kDisagrees = Damaged("a block map disagrees with its inode");

uint64_t MapEntries(const InodeHot& hot) { return BlockMapOf(hot).bytes / sizeof(BlockEntry); }

bool IsRecord(BlockEntry entry) { return (entry.word & BlockEntry::kRecord) != 0; }
RecordNumber RecordOf(BlockEntry entry) { return RecordNumber{static_cast<uint32_t>(entry.word)}; }

// `source` is a Transaction, or the MemoryZone for what has been committed.
template <typename Source>
Status DecodeFrom(const Source& source, const Storage& storage, BlockEntry entry,
                  BlockState& state) {
  BlockRecord record{};
  if (IsRecord(entry)) {
    if (!storage.records().InRange(Raw(RecordOf(entry)))) return kBadMapEntry;
    const VirtualAddress address = RecordAddress(RecordOf(entry));
    record.pages = TRY(source.template Load<BlockPages>(address));
    record.ranges = TRY(source.template Load<BlockRanges>(address + sizeof(BlockPages)));
  } else if (entry.word != 0) {
    const uint64_t mask = entry.word >> 32;
    const FlashPage first{static_cast<uint32_t>(entry.word)};
    const auto span = static_cast<uint32_t>(std::bit_width(mask) - std::countr_zero(mask));
    if (mask == 0 || mask >> kPagesPerBlock != 0 || !storage.flash().InRange({first, span})) {
      return kBadMapEntry;
    }
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if ((mask >> index & 1) != 0)
        record.pages.page[index] = first + (index - std::countr_zero(mask));
    }
  }
  if (!state.Decode(record)) return Damaged("a block record has bad ranges");
  const FlashPage last = std::ranges::max(record.pages.page);
  if (last != FlashPage::kNone && !storage.flash().InRange({last, 1})) return kBadMapEntry;
  return {};
}

template <typename Source>
Result<BlockEntry> LoadEntry(const Source& source, const InodeHot& hot, uint64_t block) {
  if (block == 0) return hot.first_block;
  if (block >= MapEntries(hot)) return BlockEntry{};
  if (IsSmallMap(hot.map)) return source.template Load<BlockEntry>(EntryAddress(hot, block));
  return source.template LoadOrZero<BlockEntry>(EntryAddress(hot, block));
}

// The first of these blocks of the map whose entry is not 0, or blocks.end.
Result<uint64_t> FindEntry(const MemoryZone& memory, const InodeHot& hot, Interval blocks) {
  std::array<BlockEntry, kEntriesPerPage> entries;
  uint64_t stored_end = 0;
  while (!blocks.empty()) {
    const Interval part = blocks.Within({0, AlignUp(blocks.begin + 1, kEntriesPerPage)});
    TRY(memory.ReadMetadata(EntryAddress(hot, part.begin), entries.data(),
                            part.size() * sizeof(BlockEntry)));
    for (uint64_t i = 0; i < part.size(); i++) {
      if (entries[i].word != 0) return part.begin + i;
    }
    blocks.begin = part.end;
    if (blocks.empty() || blocks.begin < stored_end) continue;
    const VirtualRange run =
        TRY(memory.NextStored({EntryAddress(hot, blocks.begin),
                               AlignUp(blocks.size() * sizeof(BlockEntry), kPageBytes)}));
    if (run.bytes == 0) break;
    blocks.begin = (Raw(run.start) - Raw(hot.map.start())) / sizeof(BlockEntry);
    stored_end = blocks.begin + run.bytes / sizeof(BlockEntry);
  }
  return blocks.end;
}

// The entry that says it all without a record, if there is one.
std::optional<BlockEntry> PlainEntry(const BlockState& state) {
  const uint32_t mask = state.mask();
  if (mask == 0) return BlockEntry{};
  if (!state.ranges().empty()) return {};
  const uint64_t first = std::countr_zero(mask);
  for (uint64_t index = first; index < kPagesPerBlock; index++) {
    if (state.on_flash(index) &&
        Raw(state.page(index)) != uint64_t{Raw(state.page(first))} + index - first) {
      return {};
    }
  }
  return BlockEntry{uint64_t{mask} << 32 | Raw(state.page(first))};
}

}  // namespace

Result<BlockState> DecodeBlock(const Storage& storage, BlockEntry entry) {
  BlockState state;
  TRY(DecodeFrom(storage.memory(), storage, entry, state));
  return state;
}

bool NeedsRecord(const BlockState& state) { return !PlainEntry(state); }

Result<BlockState> ExtentMap::Load(uint64_t block) const {
  return DecodeBlock(storage_, TRY(LoadEntry(storage_.memory(), hot_, block)));
}

Result<uint64_t> ExtentMap::NextOnFlash(Interval blocks) const {
  if (blocks.empty() || hot_.flash_pages == 0) return blocks.end;
  if (blocks.begin == 0 && hot_.first_block.word != 0) return uint64_t{0};
  const Interval mapped = blocks.Within({1, MapEntries(hot_)});
  if (mapped.empty()) return blocks.end;
  // Most calls need only one entry.
  if (TRY(LoadEntry(storage_.memory(), hot_, mapped.begin)).word != 0) return mapped.begin;
  const uint64_t found = TRY(FindEntry(storage_.memory(), hot_, {mapped.begin + 1, mapped.end}));
  return found == mapped.end ? blocks.end : found;
}

Result<bool> ExtentMap::TouchesFlash(Interval bytes) const {
  const Interval blocks = Touched(bytes, kBlockBytes);
  return TRY(NextOnFlash(blocks)) != blocks.end;
}

Result<bool> ExtentMap::AvoidsFlash(Interval bytes) const {
  for (Interval blocks = Touched(bytes, kBlockBytes);; blocks.begin++) {
    blocks.begin = TRY(NextOnFlash(blocks));
    if (blocks.empty()) return true;
    if (!TRY(Load(blocks.begin)).InMemory(WithinBlock(bytes, blocks.begin))) return false;
  }
}

Result<bool> ExtentMap::Hides(Interval bytes) const {
  const Interval shown = bytes.Within({0, hot_.data_end});
  for (Interval blocks = Touched(shown, kBlockBytes); !blocks.empty(); blocks.begin++) {
    if (hot_.flash_pages == 0 || !TRY(Load(blocks.begin)).Hides(WithinBlock(shown, blocks.begin)))
      return false;
  }
  return true;
}

Result<bool> ExtentMap::ShowsMemory(uint64_t page, Interval overwritten) const {
  const Interval whole = PageInterval(page);
  for (const Interval kept :
       {Interval{0, overwritten.begin}, Interval{overwritten.end, whole.end}}) {
    if (!TRY(Hides(kept.Within(whole)))) return true;
  }
  return false;
}

Status ExtentMap::ForEachFlashPage(Interval bytes,
                                   FunctionRef<void(uint64_t, FlashPage)> visit) const {
  for (Interval blocks = Touched(bytes, kBlockBytes); !blocks.empty(); blocks.begin++) {
    const BlockState state = TRY(Load(blocks.begin));
    const Interval pages = Touched(WithinBlock(bytes, blocks.begin), kPageBytes);
    for (uint64_t index = pages.begin; index < pages.end; index++) {
      if (state.on_flash(index)) visit(blocks.begin * kPagesPerBlock + index, state.page(index));
    }
  }
  return {};
}

Result<bool> ExtentMap::IsBacked(Interval bytes) const {
  if (bytes.end > hot_.partition.bytes()) return false;
  return TRY(storage_.memory().BackedBytes(hot_.partition.start() + bytes.begin, bytes.size())) ==
         bytes.size();
}

Status ExtentMap::CheckMemory(Interval bytes, Verify verify) const {
  const uint64_t inside = bytes.Within({0, hot_.partition.bytes()}).size();
  const uint64_t sound =
      TRY(storage_.memory().FindDamage(hot_.partition.start() + bytes.begin, inside, verify));
  return sound == inside ? Status() : DamageAt(bytes.begin + sound);
}

Status ExtentMap::ReadMemory(Interval bytes, std::byte* to) const {
  TRY(CheckMemory(bytes));
  const uint64_t inside = bytes.Within({0, hot_.partition.bytes()}).size();
  if (inside < bytes.size()) std::memset(to + inside, 0, bytes.size() - inside);
  const VirtualAddress start = hot_.partition.start() + bytes.begin;
  const Status read = storage_.memory().Read(start, to, inside);
  if (!IsDamagedData(read.error())) [[likely]] {
    return read;
  }
  return DamageAt(bytes.begin + TRY(storage_.memory().FindPoison(start, inside)) % inside);
}

Result<const std::byte*> ExtentMap::View(Interval bytes) const {
  if (bytes.end > std::min(hot_.data_end, hot_.partition.bytes()) ||
      (hot_.flash_pages != 0 && TRY(TouchesFlash(bytes)))) {
    return nullptr;
  }
  TRY(CheckMemory(bytes));
  return TRY(storage_.memory().Contiguous(hot_.partition.start() + bytes.begin, bytes.size()));
}

Result<uint64_t> ExtentMap::Find(Interval bytes, Seek seek) const {
  const bool data = seek == Seek::kData;
  for (uint64_t at = bytes.begin; at < bytes.end;) {
    // Up to `next`, memory is all there or all missing.
    uint64_t next = bytes.end;
    bool in_memory = false;
    if (at < hot_.partition.bytes()) {
      const MemoryZone::Extent extent = TRY(Translate(at));
      in_memory = extent.data != nullptr;
      next = std::min({next, at + extent.bytes, hot_.partition.bytes()});
    }
    if (in_memory && data) return at;
    while (!in_memory && at < next) {
      const uint64_t block = TRY(NextOnFlash(Touched({at, next}, kBlockBytes)));
      if (block > at / kBlockBytes && !data) return at;
      at = std::max(at, block * kBlockBytes);
      const BlockState state = TRY(Load(block));
      for (; at < std::min(next, BlockInterval(block).end); at = (at | (kPageBytes - 1)) + 1) {
        if (state.on_flash(at % kBlockBytes / kPageBytes) == data) return at;
      }
    }
    at = next;
  }
  return bytes.end;
}

Result<uint64_t> ExtentMap::CountHoles(Interval bytes) const {
  if (bytes.end > kMaxFileBytes) return kBadReservation;
  uint64_t holes = 0;
  for (bytes = bytes.Outer(kPageBytes); !bytes.empty();) {
    const uint64_t hole = TRY(Find(bytes, Seek::kHole));
    bytes.begin = TRY(Find({hole, bytes.end}, Seek::kData));
    holes += bytes.begin - hole;
  }
  return holes / kPageBytes;
}

Result<bool> ExtentEditor::Grow(uint64_t blocks) {
  if (blocks <= 1 || blocks <= MapEntries(TRY(StagedHot(transaction_, inode_)))) return false;
  InodeHot& hot = *TRY(EditHot(transaction_, inode_));
  if (blocks <= SmallMap::kBlocks && storage_.layout().has_groups) {
    const SmallMap map{SmallMap::OwnerWord(inode_), {}};
    hot.map = SmallMapAt(RecordNumber{TRY(storage_.records().Allocate(transaction_))});
    TRY(transaction_.Write(BlockMapOf(hot).start, reinterpret_cast<const std::byte*>(&map),
                           sizeof(map)));
    return true;
  }
  const InodeHot old = hot;
  TRY(storage_.MovePartition(transaction_, hot.map, PartitionLevelFor(blocks * sizeof(BlockEntry)),
                             PartitionOwner::OfMetadata(inode_)));
  if (!IsSmallMap(old.map)) return true;
  // The page comes even if the entries are all 0, since fallocate may have promised them.
  TRY(transaction_.ClaimZeroed({hot.map.start(), kPageBytes}));
  for (uint64_t block = 1; block < SmallMap::kBlocks; block++) {
    const BlockEntry entry = TRY(LoadEntry(transaction_, old, block));
    *TRY(transaction_.Edit<BlockEntry>(EntryAddress(hot, block))) = entry;
  }
  Partition outgrown = old.map;
  TRY(storage_.DropMap(transaction_, inode_, outgrown));
  return true;
}

Result<uint64_t> ExtentEditor::Reserve(uint64_t block) {
  if (block != 0) TRY(ProvideEntry(TRY(StagedHot(transaction_, inode_)), block));
  return AlignUp(block + 1, kEntriesPerPage);
}

Status ExtentEditor::ProvideEntry(const InodeHot& hot, uint64_t block) {
  if (block >= MapEntries(hot)) return kDisagrees;
  if (IsSmallMap(hot.map)) return Storage::CheckSmallMap(transaction_, inode_, hot.map);
  const VirtualRange page{EntryAddress(hot, AlignDown(block, kEntriesPerPage)), kPageBytes};
  if (TRY(storage_.memory().NextStored(page)).bytes != 0) return {};
  return transaction_.ClaimZeroed(page);
}

Result<BlockState*> ExtentEditor::Edit(uint64_t block) {
  block_ = block;
  const InodeHot hot = TRY(StagedHot(transaction_, inode_));
  TRY(DecodeFrom(transaction_, storage_, TRY(LoadEntry(transaction_, hot, block)), state_));
  old_pages_ = state_.pages();
  return &state_;
}

Result<BlockEntry*> ExtentEditor::EditEntry(InodeHot& hot, uint64_t block) {
  if (block == 0) return &hot.first_block;
  TRY(ProvideEntry(hot, block));
  return transaction_.Edit<BlockEntry>(EntryAddress(hot, block));
}

Status ExtentEditor::SaveExchanged() {
  const auto old_count = kPagesPerBlock - std::ranges::count(old_pages_, FlashPage::kNone);
  if (old_count == 0 && state_.mask() == 0) return {};
  // Callers make room first, by what the inode says of its flash.
  if (state_.ranges().size() > kMaxRanges) return kDisagrees;
  InodeHot* hot = TRY(EditHot(transaction_, inode_));
  hot->flash_pages += std::popcount(state_.mask()) - old_count;
  BlockEntry* entry = TRY(EditEntry(*hot, block_));
  if (const std::optional<BlockEntry> plain = PlainEntry(state_)) {
    if (IsRecord(*entry)) TRY(storage_.records().Free(transaction_, Raw(RecordOf(*entry))));
    *entry = *plain;
    return {};
  }
  if (!IsRecord(*entry)) {
    entry->word = BlockEntry::kRecord | TRY(storage_.records().Allocate(transaction_));
  }
  const BlockRecord record = state_.Encode();
  return transaction_.Write(RecordAddress(RecordOf(*entry)),
                            reinterpret_cast<const std::byte*>(&record), sizeof(record));
}

Status ExtentEditor::Free(FlashExtent extent) {
  if (extent.pages == 0) return {};
  cache_.Forget(extent);
  return storage_.flash().Free(transaction_, extent);
}

Status ExtentEditor::Save() {
  FlashExtent run{};
  for (uint64_t index = 0; index < kPagesPerBlock; index++) {
    const FlashPage old = old_pages_[index];
    if (old == FlashPage::kNone || old == state_.page(index)) continue;
    if (old != run.first + run.pages) TRY(Free(std::exchange(run, {old, 0})));
    run.pages++;
  }
  TRY(Free(run));
  return SaveExchanged();
}

}  // namespace mssdfs
