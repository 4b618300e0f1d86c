#include <dirent.h>

#include <vector>

#include "ulibfs/base/clock.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

const Error kBadIndex = Damaged("a directory's index disagrees with its entries");

VirtualAddress SlotAddress(const InodeHot& hot, uint32_t slots, uint32_t at) {
  return hot.map.start() + (at & (slots - 1)) * sizeof(IndexSlot);
}

}  // namespace

Result<InodeHot*> DirectoryEditor::UpdateTimes() {
  InodeHot* hot = TRY(EditHot(transaction_, directory_));
  hot->modified = hot->changed = FileTimeNow();
  return hot;
}

Result<DirectoryLine*> DirectoryEditor::EditLine(const InodeHot& hot, const DirectoryHeader& header,
                                                 uint32_t line) {
  if (line == 0 || line >= header.used_lines || line * kLineBytes >= hot.data_end) {
    return Damaged("a directory has a bad line number");
  }
  return transaction_.Edit<DirectoryLine>(hot.partition.start() + line * kLineBytes);
}

Status DirectoryEditor::GrowLines(const InodeHot& hot) {
  // By an eighth, so that a large directory asks seldom and a small one wastes little.
  uint64_t bytes = AlignUp(hot.data_end + hot.data_end / 8 + 1, kPageBytes);
  if (bytes > kHugePageBytes) bytes = AlignUp(hot.data_end + 1, kHugePageBytes);
  if (bytes > hot.partition.bytes()) {
    TRY(storage_.MovePartition(transaction_, TRY(EditHot(transaction_, directory_))->partition,
                               PartitionLevelFor(bytes), PartitionOwner::OfMetadata(directory_)));
    // The new pages may not lie in a range that the commit swaps.
    if (hot.partition.exists()) return {};
  }
  InodeHot* edited = TRY(EditHot(transaction_, directory_));
  const VirtualAddress end = edited->partition.start() + hot.data_end;
  Status claimed = transaction_.Claim({end, bytes - hot.data_end});
  if (claimed.code() == ENOSPC) {
    bytes = hot.data_end + kPageBytes;
    claimed = transaction_.Claim({end, kPageBytes});
  }
  TRY(claimed);
  edited->data_end = bytes;
  edited->memory_pages = static_cast<uint32_t>(bytes / kPageBytes);
  if (hot.data_end == 0) *TRY(transaction_.Edit<DirectoryHeader>(end)) = {0, 1, 0, 0, {}};
  return {};
}

// The new index is built beside the old one, and one commit switches over.
Status DirectoryEditor::BuildIndex(const InodeHot& hot, const DirectoryHeader& header) {
  const uint32_t slots =
      std::max<uint32_t>(kPageBytes / sizeof(IndexSlot), std::bit_ceil(header.entries) * 4);
  std::vector<IndexSlot> index(slots);
  uint32_t entries = 0;
  for (uint32_t line = 1; line < header.used_lines; line++) {
    const auto entry =
        TRY(storage_.memory().Load<DirectoryLine>(hot.partition.start() + line * kLineBytes));
    if (entry.kind != DirectoryLine::kEntry) continue;
    if (++entries > header.entries) return Damaged("a directory's count of entries is wrong");
    uint32_t at = entry.hash & (slots - 1);
    while (index[at].line != 0) at = (at + 1) & (slots - 1);
    index[at] = {line, entry.hash};
  }
  const uint64_t bytes = slots * sizeof(IndexSlot);
  const Partition map = TRY(storage_.partitions().Allocate(transaction_, PartitionLevelFor(bytes),
                                                           PartitionOwner::OfMetadata(directory_)));
  TRY(transaction_.Claim({map.start(), bytes}));
  TRY(storage_.memory().Write(map.start(), index.data(), bytes, Site::kIndexFlush));
  // The index is durable before the record that switches to it.
  storage_.memory().persistence().Fence(Site::kIndexFence);
  InodeHot* edited = TRY(EditHot(transaction_, directory_));
  TRY(storage_.DropPartition(transaction_, edited->map));
  edited->map = map;
  TRY(transaction_.Edit<DirectoryHeader>(hot.partition.start()))->index_slots = slots;
  return {};
}

Result<bool> DirectoryEditor::StageGrowth(std::string_view name) {
  const InodeHot hot = TRY(StagedHot(transaction_, directory_));
  const DirectoryHeader header = TRY(DirectoryReader(storage_, hot).Header());
  uint64_t lines = DivideUp(name.size(), DirectoryLine::kNameBytes);
  if ((header.used_lines + lines) * kLineBytes > hot.data_end) {
    for (uint32_t line = header.free_line; line != 0 && line < header.used_lines && lines > 0;
         lines--) {
      line = TRY(transaction_.Load<DirectoryLine>(hot.partition.start() + line * kLineBytes)).next;
    }
    if ((header.used_lines + lines) * kLineBytes > hot.data_end) {
      TRY(GrowLines(hot));
      return true;
    }
  }
  if (header.entries < std::max(kMaxUnindexedEntries, header.index_slots / 2)) return false;
  TRY(BuildIndex(hot, header));
  return true;
}

Status DirectoryEditor::AddToIndex(const InodeHot& hot, uint32_t slots, IndexSlot entry) {
  for (uint32_t probe = 0; probe < slots; probe++) {
    const VirtualAddress address = SlotAddress(hot, slots, entry.hash + probe);
    if (TRY(transaction_.Load<IndexSlot>(address)).line != 0) continue;
    *TRY(transaction_.Edit<IndexSlot>(address)) = entry;
    return {};
  }
  return kBadIndex;
}

// Later entries move back over the gap, so that the index needs no tombstones.
Status DirectoryEditor::RemoveFromIndex(const InodeHot& hot, uint32_t slots, IndexSlot entry) {
  std::optional<uint32_t> gap;
  for (uint32_t probe = 0; probe < slots; probe++) {
    const uint32_t at = entry.hash + probe;
    const auto slot = TRY(transaction_.Load<IndexSlot>(SlotAddress(hot, slots, at)));
    if (slot.line == 0) break;
    if (gap && ((at - slot.hash) & (slots - 1)) >= at - *gap) {
      *TRY(transaction_.Edit<IndexSlot>(SlotAddress(hot, slots, *gap))) = slot;
      gap = at;
    }
    if (slot.line == entry.line) gap = at;
  }
  if (!gap) return kBadIndex;
  *TRY(transaction_.Edit<IndexSlot>(SlotAddress(hot, slots, *gap))) = {};
  return {};
}

Status DirectoryEditor::Insert(std::string_view name, InodeNumber inode, uint32_t mode) {
  const InodeHot* hot = TRY(UpdateTimes());
  auto* header = TRY(transaction_.Edit<DirectoryHeader>(hot->partition.start()));
  const uint32_t hash = HashName(storage_.superblock(), name);
  uint32_t first = 0;
  uint32_t* link = &first;
  for (size_t done = 0; done < name.size(); done += DirectoryLine::kNameBytes) {
    const bool reused = header->free_line != 0;
    *link = reused ? header->free_line : header->used_lines++;
    DirectoryLine* line = TRY(EditLine(*hot, *header, *link));
    if (reused && line->kind != DirectoryLine::kFree)
      return Damaged("a directory's free list is bad");
    if (reused) header->free_line = line->next;
    *line = {DirectoryLine::kMoreName, 0, 0, 0, 0, InodeNumber::kNone, 0, {}};
    if (done == 0) {
      const auto length = static_cast<uint8_t>(name.size());
      const auto type = static_cast<uint8_t>(IFTODT(mode));
      *line = {DirectoryLine::kEntry, type, length, 0, hash, inode, 0, {}};
    }
    name.copy(line->name.data(), line->name.size(), done);
    link = &line->next;
  }
  header->entries++;
  return header->index_slots == 0 ? Status() : AddToIndex(*hot, header->index_slots, {first, hash});
}

Status DirectoryEditor::Retarget(uint32_t line, InodeNumber inode, uint32_t mode) {
  const InodeHot* hot = TRY(UpdateTimes());
  const auto header = TRY(transaction_.Load<DirectoryHeader>(hot->partition.start()));
  DirectoryLine* entry = TRY(EditLine(*hot, header, line));
  entry->inode = inode;
  entry->type = static_cast<uint8_t>(IFTODT(mode));
  return {};
}

Status DirectoryEditor::Remove(uint32_t line) {
  InodeHot* hot = TRY(UpdateTimes());
  auto* header = TRY(transaction_.Edit<DirectoryHeader>(hot->partition.start()));
  if (--header->entries == 0) {
    *header = {0, 1, 0, 0, {}};
    transaction_.Release({hot->partition.start() + kPageBytes,
                          AlignUp(SubtractOrZero(hot->data_end, kPageBytes), kPageBytes)});
    hot->data_end = kPageBytes;
    hot->memory_pages = 1;
    return storage_.DropPartition(transaction_, hot->map);
  }
  if (header->index_slots != 0) {
    const uint32_t hash = TRY(EditLine(*hot, *header, line))->hash;
    TRY(RemoveFromIndex(*hot, header->index_slots, {line, hash}));
  }
  while (line != 0) {
    DirectoryLine* part = TRY(EditLine(*hot, *header, line));
    if (part->kind == DirectoryLine::kFree) return Damaged("a directory has a bad entry");
    part->kind = DirectoryLine::kFree;
    line = std::exchange(part->next, std::exchange(header->free_line, line));
  }
  return {};
}

}  // namespace mssdfs
