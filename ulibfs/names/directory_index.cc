#include "ulibfs/names/directory_index.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <utility>
#include <vector>

#include "ulibfs/names/directory_lines.h"

namespace mssdfs {
namespace {

// Names for each page, on average. A page whose turn to split comes last has twice as many.
constexpr uint64_t kSplitAtNames = 160;
constexpr uint64_t kMergeBelowNames = 40;

const Error kBadIndex = Damaged("a directory's index disagrees with its entries");
constexpr Error kCrowdedIndex{ENOSPC, "too many names in the directory have like hashes"};

using IndexImage = std::vector<IndexSlot>;

// The image is one part, of a power of two slots, and has room.
void AddToImage(IndexImage& image, IndexSlot entry) {
  size_t at = entry.hash & (image.size() - 1);
  while (image[at].line != 0) at = (at + 1) & (image.size() - 1);
  image[at] = entry;
}

Result<IndexImage> ReadIndexPage(const MemoryZone& memory, VirtualAddress page) {
  // A page that is missing must not pass for an empty one.
  TRY(memory.Load<IndexSlot>(page));
  IndexImage image(kIndexPageSlots);
  TRY(memory.ReadMetadata(page, image.data(), kPageBytes));
  return image;
}

Status StageChangedLines(Transaction& transaction, VirtualAddress page, const IndexImage& before,
                         const IndexImage& after) {
  for (uint64_t at = 0; at < kIndexPageSlots; at += kLineBytes / sizeof(IndexSlot)) {
    if (std::memcmp(&before[at], &after[at], kLineBytes) == 0) continue;
    std::memcpy(TRY(transaction.Edit<IndexLine>(page + at * sizeof(IndexSlot))), &after[at],
                kLineBytes);
  }
  return {};
}

}  // namespace

Result<bool> IndexEditor::FindEmptySlot(const InodeHot& hot, IndexShape shape, uint32_t hash) {
  IndexProbe probe = shape.ProbeFor(hash);
  for (uint64_t left = probe.part.size(); left != 0; left--, probe.Advance()) {
    if (TRY(transaction_.Load<IndexSlot>(IndexSlotAddress(hot, probe.slot))).line != 0) continue;
    slot_ = probe.slot;
    return true;
  }
  return false;
}

Result<bool> IndexEditor::Choose(const InodeHot& hot, const DirectoryHeader& header,
                                 uint32_t hash) {
  if (header.index_slots == 0 && header.entries < kMaxUnindexedEntries) return true;
  const IndexShape shape(header);
  const bool splits = header.index_slots != 0 && storage_.layout().has_groups;
  if (header.entries < (splits ? shape.pages() * kSplitAtNames : header.index_slots / 2)) {
    if (TRY(FindEmptySlot(hot, shape, hash))) return true;
    if (!splits) return kBadIndex;
    // Only names that were picked to collide can fill a part, and no number of splits may help.
    if (header.entries < shape.pages() * kMergeBelowNames) return kCrowdedIndex;
  }
  TRY(splits ? Grow(hot, header) : Build(hot, header));
  return false;
}

Status IndexEditor::Add(const InodeHot& hot, IndexSlot entry) {
  *TRY(transaction_.Edit<IndexSlot>(IndexSlotAddress(hot, slot_))) = entry;
  return {};
}

// Later entries move back over the gap, so that the index needs no tombstones.
Status IndexEditor::Remove(const InodeHot& hot, const DirectoryHeader& header, IndexSlot entry) {
  const IndexShape shape(header);
  IndexProbe probe = shape.ProbeFor(entry.hash);
  const auto load = [&] { return transaction_.Load<IndexSlot>(IndexSlotAddress(hot, probe.slot)); };
  for (uint64_t left = probe.part.size();; left--, probe.Advance()) {
    const uint32_t line = TRY(load()).line;
    if (line == 0 || left == 0) return kBadIndex;
    if (line == entry.line) break;
  }
  uint64_t gap = probe.slot;
  for (probe.Advance(); probe.slot != gap; probe.Advance()) {
    const IndexSlot later = TRY(load());
    if (later.line == 0) break;
    const uint64_t home = shape.Home(later.hash);
    if (home < probe.part.begin || home >= probe.part.end) return kBadIndex;
    if (probe.StepsFrom(home) < probe.StepsFrom(gap)) continue;
    *TRY(transaction_.Edit<IndexSlot>(IndexSlotAddress(hot, gap))) = later;
    gap = probe.slot;
  }
  *TRY(transaction_.Edit<IndexSlot>(IndexSlotAddress(hot, gap))) = {};
  return {};
}

// The new index is built beside the old one, and one commit switches over.
[[gnu::noinline]] Status IndexEditor::Build(const InodeHot& hot, const DirectoryHeader& header) {
  const uint64_t slots = std::max(kIndexPageSlots, std::bit_ceil(uint64_t{header.entries}) * 4);
  const uint64_t bytes = slots * sizeof(IndexSlot);
  if (bytes > storage_.memory().bytes() || slots > UINT32_MAX) return kMetadataFull;
  IndexImage image(slots);
  uint32_t entries = 0;
  const auto add = [&](uint32_t number, const DirectoryLine& line) -> Result<Scanning> {
    if (line.kind == DirectoryLine::kInHole) return kBadDirectoryEntry;
    if (line.kind != DirectoryLine::kEntry) return Scanning::kGoOn;
    if (++entries > header.entries) return Damaged("a directory's count of entries is wrong");
    AddToImage(image, {number, line.hash});
    return Scanning::kGoOn;
  };
  TRY(ForEachLine(storage_.memory(), hot, {1, header.used_lines}, add));
  const Partition map = TRY(storage_.partitions().Allocate(transaction_, PartitionLevelFor(bytes),
                                                           PartitionOwner::OfMetadata(directory_)));
  TRY(ClaimAndFill(storage_.memory(), transaction_, {map.start(), bytes}, image.data()));
  InodeHot* edited = TRY(EditHot(transaction_, directory_));
  TRY(storage_.DropPartition(transaction_, edited->map));
  edited->map = map;
  TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)))->index_slots = slots;
  return {};
}

[[gnu::noinline]] Status IndexEditor::Grow(const InodeHot& hot, const DirectoryHeader& header) {
  if (header.index_slots > kIndexPageSlots) return DetachPage(hot, header);
  const uint64_t bytes = (IndexShape(header).pages() + 1) * kPageBytes;
  if (bytes <= hot.map.bytes()) return Split(hot, header);
  return storage_.MovePartition(transaction_, TRY(EditHot(transaction_, directory_))->map,
                                PartitionLevelFor(bytes), PartitionOwner::OfMetadata(directory_));
}

Result<bool> IndexEditor::StageShrinking(const InodeHot& hot, const DirectoryHeader& header) {
  if (header.entries + kMergeBelowNames >= IndexShape(header).pages() * kMergeBelowNames ||
      !storage_.layout().has_groups) {
    return false;
  }
  if (header.index_slots == kIndexPageSlots) return Merge(hot, header);
  TRY(DetachPage(hot, header));
  return true;
}

// Makes the last page of the first part a part of its own. Every entry keeps its home, so only
// those move that had spilled into that page or out of it.
[[gnu::noinline]] Status IndexEditor::DetachPage(const InodeHot& hot,
                                                 const DirectoryHeader& header) {
  std::vector<IndexSlot> lifted;
  for (const uint64_t start : {header.index_slots - kIndexPageSlots, uint64_t{0}}) {
    for (IndexProbe probe = IndexShape(header).ProbeAt(start);; probe.Advance()) {
      auto* slot = TRY(transaction_.Edit<IndexSlot>(IndexSlotAddress(hot, probe.slot)));
      if (slot->line == 0) break;
      lifted.push_back(std::exchange(*slot, {}));
    }
  }
  auto* edited = TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)));
  edited->index_slots -= kIndexPageSlots;
  edited->index_parts++;
  for (const IndexSlot entry : lifted) {
    if (!TRY(FindEmptySlot(hot, IndexShape(*edited), entry.hash))) return kCrowdedIndex;
    TRY(Add(hot, entry));
  }
  return {};
}

Status IndexEditor::Split(const InodeHot& hot, const DirectoryHeader& header) {
  const uint64_t new_page = IndexShape(header).pages();
  const uint64_t bit = std::bit_floor(new_page);
  const VirtualAddress old_page = hot.map.start() + (new_page - bit) * kPageBytes;
  const IndexImage before = TRY(ReadIndexPage(storage_.memory(), old_page));
  IndexImage kept(kIndexPageSlots);
  IndexImage moved(kIndexPageSlots);
  for (const IndexSlot entry : before) {
    if (entry.line != 0)
      AddToImage((entry.hash / kIndexPageSlots & bit) != 0 ? moved : kept, entry);
  }
  TRY(ClaimAndFill(storage_.memory(), transaction_,
                   {hot.map.start() + new_page * kPageBytes, kPageBytes}, moved.data()));
  TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)))->index_parts++;
  return StageChangedLines(transaction_, old_page, before, kept);
}

// Undoes the last split, or returns false if the two parts do not fit one page.
[[gnu::noinline]] Result<bool> IndexEditor::Merge(const InodeHot& hot,
                                                  const DirectoryHeader& header) {
  const uint64_t last = IndexShape(header).pages() - 1;
  const VirtualAddress last_page = hot.map.start() + last * kPageBytes;
  const VirtualAddress kept_page = hot.map.start() + (last - std::bit_floor(last)) * kPageBytes;
  IndexImage moved = TRY(ReadIndexPage(storage_.memory(), last_page));
  const IndexImage before = TRY(ReadIndexPage(storage_.memory(), kept_page));
  const auto is_empty = [](IndexSlot slot) { return slot.line == 0; };
  std::erase_if(moved, is_empty);
  if (std::ssize(moved) > std::ranges::count_if(before, is_empty)) return false;
  IndexImage merged = before;
  for (const IndexSlot entry : moved) AddToImage(merged, entry);
  TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)))->index_parts--;
  TRY(StageChangedLines(transaction_, kept_page, before, merged));
  transaction_.Release({last_page, kPageBytes});
  return true;
}

}  // namespace mssdfs
