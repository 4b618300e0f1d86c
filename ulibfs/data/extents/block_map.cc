#include "ulibfs/data/extents/block_map.h"

#include <optional>

namespace mssdfs {
namespace {

const Error kBadMapEntry = Damaged("a block map has a bad entry");
const Error kDisagrees = Damaged("a block map disagrees with its inode");

VirtualAddress EntryAddress(const InodeHot& hot, uint64_t block) {
  return hot.map.start() + block * sizeof(BlockEntry);
}

uint64_t MapEntries(const InodeHot& hot) { return hot.map.bytes() / sizeof(BlockEntry); }

bool IsRecord(BlockEntry entry) { return (entry.word & BlockEntry::kRecord) != 0; }
RecordNumber RecordOf(BlockEntry entry) { return RecordNumber{static_cast<uint32_t>(entry.word)}; }

// `source` is a Transaction, or the MemoryZone for what has been committed.
template <typename Source>
Result<BlockState> DecodeFrom(const Source& source, const Storage& storage, BlockEntry entry) {
  BlockRecord record{};
  if (IsRecord(entry)) {
    if (!storage.records.InRange(Raw(RecordOf(entry)))) return kBadMapEntry;
    const VirtualAddress address = RecordAddress(RecordOf(entry));
    record.pages = TRY(source.template Load<BlockPages>(address));
    record.ranges = TRY(source.template Load<BlockRanges>(address + sizeof(BlockPages)));
  } else if (entry.word != 0) {
    const uint64_t mask = entry.word >> 32;
    const FlashPage first{static_cast<uint32_t>(entry.word)};
    const auto span = static_cast<uint32_t>(std::bit_width(mask) - std::countr_zero(mask));
    if (mask == 0 || mask >> kPagesPerBlock != 0 || !storage.flash.InRange({first, span})) {
      return kBadMapEntry;
    }
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if ((mask >> index & 1) != 0)
        record.pages.page[index] = first + (index - std::countr_zero(mask));
    }
  }
  BlockState state;
  if (!state.Decode(record)) return Damaged("a block record has bad ranges");
  for (const FlashPage page : record.pages.page) {
    if (page != FlashPage::kNone && !storage.flash.InRange({page, 1})) return kBadMapEntry;
  }
  return state;
}

template <typename Source>
Result<BlockState> LoadFrom(const Source& source, const Storage& storage, const InodeHot& hot,
                            uint64_t block) {
  BlockEntry entry = block == 0 ? hot.first_block : BlockEntry{};
  if (block != 0 && block < MapEntries(hot) &&
      TRY(storage.memory.Translate(EntryAddress(hot, block))).data != nullptr) {
    entry = TRY(source.template Load<BlockEntry>(EntryAddress(hot, block)));
  }
  return DecodeFrom(source, storage, entry);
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

Result<BlockState> LoadBlock(const Storage& storage, const InodeHot& hot, uint64_t block) {
  return LoadFrom(storage.memory, storage, hot, block);
}

Result<BlockState> DecodeBlock(const Storage& storage, BlockEntry entry) {
  return DecodeFrom(storage.memory, storage, entry);
}

bool NeedsRecord(const BlockState& state) { return !PlainEntry(state); }

Result<uint64_t> NextMappedBlock(const Storage& storage, const InodeHot& hot, Interval blocks) {
  if (blocks.empty() || hot.flash_pages == 0) return blocks.end;
  if (blocks.begin == 0 && hot.first_block.word != 0) return uint64_t{0};
  const Interval mapped = blocks.Within({1, MapEntries(hot)});
  for (uint64_t block = mapped.begin; block < mapped.end;) {
    const MemoryZone::Extent extent = TRY(storage.memory.Translate(EntryAddress(hot, block)));
    const uint64_t count = std::min(extent.bytes / sizeof(BlockEntry), mapped.end - block);
    const auto* entries = reinterpret_cast<const BlockEntry*>(extent.data);
    for (uint64_t i = 0; entries != nullptr && i < count; i++) {
      if (Snapshot(entries[i]).word != 0) return block + i;
    }
    block += count;
  }
  return blocks.end;
}

Status GrowBlockMap(const File& file, Transaction& transaction, uint64_t blocks) {
  if (blocks <= 1 || blocks <= MapEntries(file.hot())) return {};
  TRY(file.storage().MovePartition(transaction, TRY(EditHot(transaction, file.number()))->map,
                                   PartitionLevelFor(blocks * sizeof(BlockEntry))));
  return file.Commit(transaction);
}

Status ReserveBlockMap(const File& file, Interval blocks) {
  Transaction transaction = TRY(file.storage().journal.Begin());
  TRY(GrowBlockMap(file, transaction, blocks.end));
  for (blocks = blocks.Within({1, blocks.end}); !blocks.empty();
       blocks.begin = AlignUp(blocks.begin + 1, kPageBytes / sizeof(BlockEntry))) {
    TRY(BlockMapEditor(file, transaction).Reserve(blocks.begin));
    TRY(transaction.Commit());
  }
  return {};
}

Status BlockMapEditor::Reserve(uint64_t block) {
  TRY(EditEntry(*TRY(EditHot(transaction_, inode_)), block));
  return {};
}

Result<BlockState> BlockMapEditor::Load(uint64_t block) const {
  return LoadFrom(transaction_, storage_, TRY(transaction_.Load<InodeHot>(InodeAddress(inode_))),
                  block);
}

Result<BlockEntry*> BlockMapEditor::EditEntry(InodeHot& hot, uint64_t block) {
  if (block == 0) return &hot.first_block;
  if (block >= MapEntries(hot)) return kDisagrees;
  const VirtualAddress address = EntryAddress(hot, block);
  if (TRY(storage_.memory.Translate(address)).data == nullptr) {
    TRY(transaction_.Claim({VirtualAddress{AlignDown(Raw(address), kPageBytes)}, kPageBytes},
                           true));
  }
  return transaction_.Edit<BlockEntry>(address);
}

Status BlockMapEditor::Store(uint64_t block, const BlockState& before, const BlockState& after) {
  if (before.mask() == 0 && after.mask() == 0) return {};
  // Callers make room first, by what the inode says of its flash.
  if (after.ranges().size() > kMaxRanges) return kDisagrees;
  InodeHot* hot = TRY(EditHot(transaction_, inode_));
  hot->flash_pages += std::popcount(after.mask()) - std::popcount(before.mask());
  BlockEntry* entry = TRY(EditEntry(*hot, block));
  if (const std::optional<BlockEntry> plain = PlainEntry(after)) {
    if (IsRecord(*entry)) TRY(storage_.records.Free(transaction_, Raw(RecordOf(*entry))));
    *entry = *plain;
    return {};
  }
  if (!IsRecord(*entry)) {
    entry->word = BlockEntry::kRecord | TRY(storage_.records.Allocate(transaction_));
  }
  const BlockRecord record = after.Encode();
  return transaction_.Write(RecordAddress(RecordOf(*entry)),
                            reinterpret_cast<const std::byte*>(&record), sizeof(record));
}

Status BlockMapEditor::Free(FlashExtent extent) {
  if (extent.pages == 0) return {};
  cache_.Forget(extent);
  return storage_.flash.Free(transaction_, extent);
}

Status BlockMapEditor::Replace(uint64_t block, const BlockState& before, const BlockState& after) {
  FlashExtent run{};
  for (uint64_t index = 0; index < kPagesPerBlock; index++) {
    if (!before.on_flash(index) || before.page(index) == after.page(index)) continue;
    if (before.page(index) != run.first + run.pages) {
      TRY(Free(run));
      run = {before.page(index), 0};
    }
    run.pages++;
  }
  TRY(Free(run));
  return Store(block, before, after);
}

}  // namespace mssdfs
