#include "ulibfs/check/expectations.h"

#include <dirent.h>

#include <algorithm>
#include <set>

#include "ulibfs/data/extents/extent_map.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

Interval PagesOfRange(VirtualRange range) {
  return {Raw(range.start) / kPageBytes, DivideUp(Raw(range.start) + range.bytes, kPageBytes)};
}

int Evidence(bool speaks_for) { return speaks_for ? kStrongEvidence : -kStrongEvidence; }

template <typename T>
std::span<const T> PageAs(const std::byte* page) {
  return {reinterpret_cast<const T*>(page), kPageBytes / sizeof(T)};
}

// The slots in use are those that the bitmap marks.
int WeighInodes(const Storage& storage, uint64_t offset, const std::byte* page) {
  uint64_t number = offset / kSlotBytes;
  bool agrees = true;
  for (const Inode& slot : PageAs<Inode>(page)) {
    const Result<bool> marked =
        storage.inodes().raw_slots().bitmap().Test(storage.memory(), number);
    if (!marked.ok()) return 0;
    if (number++ != 0) agrees &= *marked ? HasKnownType(slot.cold.mode) : slot.cold.mode == 0;
  }
  return Evidence(agrees);
}

// Entries carry the hashes of their names, and a subdirectory knows its parent.
int WeighLines(const Storage& storage, InodeNumber owner, uint64_t offset, const std::byte* page) {
  bool has_entry = false;
  for (const DirectoryLine& line : PageAs<DirectoryLine>(page)) {
    if (line.kind != DirectoryLine::kEntry || line.name_bytes > DirectoryLine::kNameBytes ||
        line.hash != HashName(storage.superblock(), {line.name.data(), line.name_bytes})) {
      continue;
    }
    has_entry = true;
    const Result<Inode> child = storage.inodes().Load(line.inode);
    if (line.type == DT_DIR && child.ok() && S_ISDIR(child->cold.mode)) {
      return child->cold.parent == owner ? 2 * kStrongEvidence : 0;
    }
  }
  if (offset != 0) return has_entry ? kStrongEvidence : 0;
  const DirectoryHeader& header = PageAs<DirectoryHeader>(page)[0];
  return Evidence(uint64_t{header.entries} + std::max(header.other_lines, 1U) <=
                      header.used_lines &&
                  header.spare == DirectoryHeader{}.spare);
}

int WeighBlockMap(const Storage& storage, const std::byte* page) {
  bool has_entry = false;
  for (const BlockEntry entry : PageAs<BlockEntry>(page)) {
    if (entry.word != 0 && !DecodeBlock(storage, entry).ok()) return -kStrongEvidence;
    has_entry |= entry.word != 0;
  }
  return has_entry ? kStrongEvidence : 0;
}

// In memory that was never used before, zeros start exactly where the file ends.
int WeighData(const Storage& storage, InodeNumber owner, uint64_t offset, const std::byte* page) {
  const Result<Inode> inode = LoadRawInode(storage, owner);
  const uint64_t used = inode.ok() ? SubtractOrZero(inode->hot.data_end, offset) : 0;
  const auto is_zero = [](std::byte value) { return value == std::byte{0}; };
  const bool ends_here = used != 0 && used < kPageBytes && !is_zero(page[used - 1]) &&
                         std::all_of(page + used, page + kPageBytes, is_zero);
  return ends_here ? kStrongEvidence : 0;
}

// Appends to intervals that are in order, and joins those that touch.
void AppendInterval(std::vector<Interval>& intervals, Interval next) {
  if (next.empty()) return;
  if (intervals.empty() || intervals.back().end < next.begin) return intervals.push_back(next);
  intervals.back().end = std::max(intervals.back().end, next.end);
}

}  // namespace

PageRole RoleOfPartition(const Inode& inode) {
  return S_ISDIR(inode.cold.mode) ? PageRole::kLines : PageRole::kData;
}

PageRole RoleOfMap(const Inode& inode) {
  return S_ISDIR(inode.cold.mode) ? PageRole::kIndex : PageRole::kBlockMap;
}

int WeighContent(const Storage& storage, PageRole role, InodeNumber owner, uint64_t offset,
                 const std::byte* page) {
  switch (role) {
    case PageRole::kFixed:
      if (offset != Raw(kSuperblockAddress)) return 0;
      return Evidence(PageAs<Superblock>(page)[0].uuid == storage.superblock().uuid);
    case PageRole::kInodes:
      return WeighInodes(storage, offset, page);
    case PageRole::kData:
      return WeighData(storage, owner, offset, page);
    case PageRole::kLines:
      return WeighLines(storage, owner, offset, page);
    case PageRole::kBlockMap:
      return WeighBlockMap(storage, page);
    default:
      return 0;
  }
}

Result<std::vector<Interval>> FindHoles(const Storage& storage, const Inode& inode) {
  std::vector<Interval> holes;
  const ExtentMap extents(storage, inode.hot);
  const auto subtract_flash = [&](Interval pages) -> Status {
    while (!pages.empty()) {
      const Interval blocks = Touched(pages, kPagesPerBlock);
      const uint64_t block = TRY(extents.NextOnFlash(blocks));
      const Interval mapped = pages.Within({block * kPagesPerBlock, (block + 1) * kPagesPerBlock});
      AppendInterval(holes, pages.Within({0, mapped.begin}));
      if (mapped.empty()) break;
      const Result<BlockState> state = extents.Load(block);
      for (uint64_t page = mapped.begin; page < mapped.end; page++) {
        const bool on_flash = state.ok() && state->Hides(PageInterval(page % kPagesPerBlock));
        if (!on_flash) AppendInterval(holes, {page, page + 1});
      }
      pages.begin = mapped.end;
    }
    return {};
  };
  const uint64_t end = AlignUp(
      std::min(std::max(inode.hot.data_end, inode.cold.reserved_end), kMaxFileBytes), kPageBytes);
  const uint64_t inside = std::min(end, inode.hot.partition.bytes());
  TRY(storage.memory().ForEachExtent(
      inode.hot.partition.start(), inside, [&](uint64_t offset, MemoryZone::Extent extent) {
        if (extent.data != nullptr) return Status();
        return subtract_flash(Touched({offset, offset + extent.bytes}, kPageBytes));
      }));
  TRY(subtract_flash(Touched({inside, end}, kPageBytes)));
  return holes;
}

Expectations::Expectations(const Storage& storage) : storage_(storage) {
  // What cannot be read expects nothing.
  for (const VirtualRange range : storage.layout().fixed_ranges()) {
    const Interval pages = PagesOfRange(range);
    allowed_.push_back(pages);
    Ignore(WantHoles(
        {pages, /*required=*/true, PageRole::kFixed, InodeNumber::kNone, {0, pages.end}}));
  }
  allowed_.push_back(PagesOfRange({kJournalAddress, kMaxJournalBytes}));
  if (storage.layout().has_groups) {
    allowed_.push_back(PagesOfRange(kSparseArrays));
    allowed_.push_back(PagesOfRange(kPageInScratch));
    const Interval seals = PagesOfRange(SealTableFor(storage.memory().bytes() / kPageBytes));
    allowed_.push_back(seals);
    Ignore(WantHoles(
        {seals, /*required=*/true, PageRole::kFixed, InodeNumber::kNone, {0, seals.end}}));
  }
  Ignore(ExpectSlots(storage.inodes().raw_slots(), PageRole::kInodes));
  Ignore(ExpectSlots(storage.records(), PageRole::kFixed));
  Ignore(ForEachInodeSlot(storage, [&](InodeNumber number, const Inode& inode) {
    if (HasKnownType(inode.cold.mode) && CheckHot(inode.hot).ok())
      Ignore(ExpectInode(number, inode));
    return Status();
  }));

  std::vector<Interval> unsorted = std::exchange(allowed_, {});
  std::sort(unsorted.begin(), unsorted.end(), [](auto a, auto b) { return a.begin < b.begin; });
  for (const Interval pages : unsorted) AppendInterval(allowed_, pages);
  std::stable_sort(wants_.begin(), wants_.end(),
                   [](const Want& a, const Want& b) { return a.pages.begin < b.pages.begin; });
  // Only a damaged inode wants what another does. The searches need them apart.
  uint64_t end = 0;
  for (Want& want : wants_) {
    want.pages.begin = std::max(want.pages.begin, end);
    end = std::max(end, want.pages.end);
  }
  std::erase_if(wants_, [](const Want& want) { return want.pages.empty(); });
}

// Adds a want for each hole in `want.pages`.
Status Expectations::WantHoles(Want want) {
  const Interval pages = want.pages;
  const auto add = [&](uint64_t offset, MemoryZone::Extent extent) {
    if (extent.data != nullptr) return Status();
    // A page that has a copy on flash may have had memory too.
    for (Interval rest = Interval::Of(pages.begin + offset / kPageBytes, extent.bytes / kPageBytes);
         !rest.empty();) {
      const Result<VirtualRange> copied = storage_.memory().NextStored(
          {VirtualAddress{rest.begin * kPageBytes}, rest.size() * kPageBytes});
      const Interval optional = copied.ok() ? PagesOfRange(*copied) : rest;
      for (const auto& [part, required] :
           {std::pair(Interval{rest.begin, optional.begin}, want.required),
            std::pair(optional, false)}) {
        if (!part.empty())
          wants_.push_back({part, required, want.role, want.owner, want.structure});
      }
      rest.begin = optional.end;
    }
    return Status();
  };
  return storage_.memory().ForEachExtent(VirtualAddress{pages.begin * kPageBytes},
                                         pages.size() * kPageBytes, add);
}

Status Expectations::ExpectSlots(const SlotTable& table, PageRole role) {
  const Interval all = PagesOfRange({table.SlabRange(0).start, table.slots() * kSlotBytes});
  allowed_.push_back(all);
  // The record table's offsets must not be taken for the superblock's.
  const Interval structure{role == PageRole::kInodes ? all.begin : 0, all.end};
  const MemoryZone& memory = storage_.memory();
  std::set<uint64_t> slabs{0};
  for (uint32_t group = 0; group < table.groups(); group++) {
    const auto header = memory.Load<SlotTableHeader>(table.header(group));
    if (header.ok() && header->current_slab < table.slabs() &&
        table.GroupOfSlab(header->current_slab) == group)
      slabs.insert(header->current_slab);
  }
  const std::set<uint64_t> current = slabs;
  for (Interval rest{0, table.slots()}; !rest.empty();) {
    const Result<uint64_t> slot = table.bitmap().Find(memory, rest, Bit::kSet);
    if (slot.ok() && *slot < rest.end) slabs.insert(*slot / kSlotsPerSlab);
    rest.begin = AlignUp((slot.ok() ? *slot : rest.begin) + 1, kSlotsPerSlab);
  }
  for (const uint64_t slab : slabs) {
    const auto line = memory.Load<BitmapLine>(table.bitmap().WordAddress(slab * kSlotsPerSlab));
    const uint64_t first = slab * kSlotsPerSlab;
    for (uint64_t slot = first; slot < first + kSlotsPerSlab; slot += kSlotsPerPage) {
      const bool required = !table.frees_pages() || !line.ok() || SlotTable::PageInUse(*line, slot);
      if (required || current.contains(slab))
        TRY(WantHoles(
            {PagesOfRange(table.PageOf(slot)), required, role, InodeNumber::kNone, structure}));
    }
  }
  return {};
}

Status Expectations::ExpectInode(InodeNumber number, const Inode& inode) {
  const Interval data = PagesOfRange(inode.hot.partition.range());
  const Interval map = PagesOfRange(inode.hot.map.range());
  if (!data.empty()) allowed_.push_back(data);
  if (!map.empty()) allowed_.push_back(map);
  if (!map.empty()) {
    const uint64_t entries = DivideUp(inode.hot.data_end, kBlockBytes);
    const uint64_t used =
        S_ISDIR(inode.cold.mode) ? map.size() : DivideUp(entries * sizeof(BlockEntry), kPageBytes);
    const bool has_none =
        TRY(storage_.memory().BackedBytes(inode.hot.map.start(), inode.hot.map.bytes())) == 0;
    TRY(WantHoles(
        {map.Within({0, map.begin + used}), has_none && used == 1, RoleOfMap(inode), number, map}));
  }
  if (S_ISREG(inode.cold.mode)) return ExpectFileData(number, inode);
  const Interval used{0, data.begin + DivideUp(inode.hot.data_end, kPageBytes)};
  if (S_ISDIR(inode.cold.mode) && storage_.layout().has_groups && HasHoles(inode.hot))
    return ExpectSparseLines(number, inode.hot, data.Within(used));
  return WantHoles({data.Within(used), /*required=*/true, RoleOfPartition(inode), number, data});
}

// The first page and the last are always there. Only a count says whether any other is missing.
Status Expectations::ExpectSparseLines(InodeNumber number, const InodeHot& hot, Interval pages) {
  const Interval all = PagesOfRange(hot.partition.range());
  const uint64_t backed =
      TRY(storage_.memory().BackedBytes(hot.partition.start(), hot.partition.bytes()));
  if (pages.empty() || backed >= hot.memory_pages * kPageBytes) return {};
  const auto want = [&](Interval some, bool required) {
    return WantHoles({some, required, PageRole::kLines, number, all});
  };
  TRY(want(Interval::Of(pages.begin, 1), /*required=*/true));
  TRY(want({pages.begin + 1, pages.end - 1}, /*required=*/false));
  return want({std::max(pages.begin + 1, pages.end - 1), pages.end}, /*required=*/true);
}

Status Expectations::ExpectFileData(InodeNumber number, const Inode& inode) {
  const Partition partition = inode.hot.partition;
  const uint64_t backed =
      TRY(storage_.memory().BackedBytes(partition.start(), partition.bytes())) / kPageBytes;
  const uint64_t missing = SubtractOrZero(inode.hot.memory_pages, backed);
  const Result<bool> unsettled = storage_.inodes().IsUnsettled(number);
  if (missing == 0 && unsettled.ok() && !*unsettled) return {};

  const Interval data = PagesOfRange(partition.range());
  std::vector<Interval> holes = TRY(FindHoles(storage_, inode));
  uint64_t hole_pages = 0;
  for (Interval& hole : holes) {
    hole = data.Within({data.begin + hole.begin, data.begin + hole.end});
    hole_pages += hole.size();
  }
  // Of a sparse file, only the page of its last byte is all but sure to have been there.
  const uint64_t last = data.begin + DivideUp(inode.hot.data_end, kPageBytes) - 1;
  for (const Interval hole : holes) {
    const auto want = [&](Interval pages, bool required) {
      if (!pages.empty()) wants_.push_back({pages, required, PageRole::kData, number, data});
    };
    want(hole.Within({0, last}), hole_pages <= missing);
    want(hole.Within({last, last + 1}), missing != 0);
    want(hole.Within({last + 1, data.end}), hole_pages <= missing);
  }
  return {};
}

// The first that ends after this page.
std::vector<Expectations::Want>::const_iterator Expectations::FirstWantAfter(uint64_t page) const {
  return std::partition_point(wants_.begin(), wants_.end(),
                              [page](const Want& want) { return want.pages.end <= page; });
}

const Expectations::Want* Expectations::WantAt(uint64_t page) const {
  const auto want = FirstWantAfter(page);
  return want != wants_.end() && want->pages.begin <= page ? &*want : nullptr;
}

Expectations::Demand Expectations::DemandIn(Interval pages) const {
  Demand demand;
  for (auto want = FirstWantAfter(pages.begin);
       want != wants_.end() && want->pages.begin < pages.end; ++want) {
    demand.wanted += want->pages.Within(pages).size();
    if (want->required) demand.required += want->pages.Within(pages).size();
  }
  return demand;
}

bool Expectations::Allows(Interval pages) const {
  const auto allowed = std::partition_point(allowed_.begin(), allowed_.end(),
                                            [&](Interval each) { return each.end <= pages.begin; });
  return allowed != allowed_.end() && allowed->Within(pages).size() == pages.size();
}

}  // namespace mssdfs
