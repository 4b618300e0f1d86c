#include "tests/faults/damage/targets.h"

#include "tests/faults/support/mounted.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/format/paging.h"
#include "ulibfs/format/small_map.h"
#include "ulibfs/format/xattr.h"

namespace mssdfs {
namespace {

class Survey {
 public:
  Survey(const Image& image, Targets& targets) : image_(image), targets_(targets) {
    Must(device_.memory->Open());
  }

  // In the memory zone, or else in its copy on flash.
  std::optional<uint64_t> Find(VirtualAddress address) const {
    if (const std::byte* data = Must(device_.memory->Translate(address)).data)
      return data - image_.data();
    if (!IsPageable(address)) return std::nullopt;
    const std::optional<uint64_t> entry = Find(EvictionEntryAddress(address));
    if (!entry || !image_.At<EvictionEntry>(*entry).exists()) return std::nullopt;
    return Image::kMemoryBytes + Raw(image_.At<EvictionEntry>(*entry).page) * kPageBytes +
           Raw(address) % kPageBytes;
  }
  uint64_t OffsetOf(VirtualAddress address) const { return Find(address).value(); }

  // Visits where each page's part of the range lies, if it is stored.
  void ForEachPart(VirtualRange range,
                   FunctionRef<void(uint64_t start, uint64_t bytes)> visit) const {
    for (uint64_t done = 0, part = 0; done < range.bytes; done += part) {
      part = std::min(range.bytes - done, kPageBytes - Raw(range.start + done) % kPageBytes);
      if (const std::optional<uint64_t> start = Find(range.start + done)) visit(*start, part);
    }
  }

  // The first line, and every other that is not all zeros.
  void Add(Targets::Kind kind, uint64_t start, uint64_t bytes) {
    using Line = std::array<uint64_t, kLineBytes / sizeof(uint64_t)>;
    for (uint64_t at = start; at < start + bytes; at += kLineBytes) {
      if (at == start || image_.At<Line>(at) != Line{}) targets_.lines[kind].push_back(at);
    }
  }

  void Add(Targets::Kind kind, VirtualRange range) {
    ForEachPart(range, [&](uint64_t start, uint64_t bytes) { Add(kind, start, bytes); });
    ForEachPart({EvictionEntryAddress(range.start), range.bytes == 0 ? 0 : sizeof(EvictionEntry)},
                [&](uint64_t start, uint64_t /*bytes*/) {
                  Add(Targets::kEvictionMap, AlignDown(start, kLineBytes), kLineBytes);
                });
  }

  void AddTable(uint64_t table, int level) {
    Add(Targets::kTables, table, kPageBytes);
    for (uint64_t at = table; level > 0 && at < table + kPageBytes; at += sizeof(uint64_t)) {
      const auto entry = image_.At<uint64_t>(at);
      if (entry % kPageBytes == PPT_ENTRY_PRESENT) AddTable(entry - PPT_ENTRY_PRESENT, level - 1);
    }
  }

  void NoteEntries(VirtualAddress address, std::vector<uint64_t>& entries) const {
    uint64_t table = PPT_ROOT_PAGE * kPageBytes;
    for (int level = PPT_TOP_LEVEL; level >= 0; level--) {
      entries.push_back(table + (Raw(address) / kPageBytes >> 9 * level) % 512 * sizeof(uint64_t));
      const auto entry = image_.At<uint64_t>(entries.back());
      if (entry % kPageBytes != PPT_ENTRY_PRESENT) return;
      table = entry - PPT_ENTRY_PRESENT;
    }
  }

  void AddInode(InodeNumber number) {
    const uint64_t offset = OffsetOf(InodeAddress(number));
    const auto& inode = image_.At<Inode>(offset);
    if (inode.cold.mode == 0) return;
    NoteOwner(number, inode);
    // Most inodes are of empty files, which would take nearly all of the damage.
    const bool plain = S_ISREG(inode.cold.mode) && inode.hot.size() == 0 &&
                       inode.cold.reserved_end == 0 && inode.cold.flags == 0;
    if (!plain || Raw(number) % 16 == 0) Add(Targets::kInodes, offset, sizeof(Inode));
    if (S_ISDIR(inode.cold.mode)) Add(Targets::kDirectories, inode.hot.partition.range());
    Add(Targets::kMaps, BlockMapOf(inode.hot));
  }

 private:
  void Own(InodeNumber number, VirtualRange range) {
    ForEachPart(range, [&](uint64_t start, uint64_t bytes) {
      for (uint64_t at = 0; at < bytes; at += kLineBytes) targets_.owners[start + at] = number;
    });
  }

  void NoteOwner(InodeNumber number, const Inode& inode) {
    const auto own_record = [&](uint64_t word) {
      Own(number, {RecordAddress(RecordNumber{static_cast<uint32_t>(word)}), kSlotBytes});
    };
    Own(number, {InodeAddress(number), kSlotBytes});
    Own(number, BlockMapOf(inode.hot));
    if (S_ISDIR(inode.cold.mode)) Own(number, inode.hot.partition.range());
    if (S_ISLNK(inode.cold.mode)) own_record(inode.hot.first_block.word);
    for (RecordNumber next = inode.cold.xattrs; next != RecordNumber::kNone;
         next = image_.At<XattrHeader>(OffsetOf(RecordAddress(next))).next) {
      own_record(Raw(next));
    }
    if (!S_ISREG(inode.cold.mode)) return;
    std::vector<BlockEntry> entries{inode.hot.first_block};
    ForEachPart(BlockMapOf(inode.hot), [&](uint64_t start, uint64_t bytes) {
      const BlockEntry* first = &image_.At<BlockEntry>(start);
      entries.insert(entries.end(), first, first + bytes / sizeof(BlockEntry));
    });
    for (const BlockEntry entry : entries) {
      if ((entry.word & BlockEntry::kRecord) != 0) own_record(entry.word);
    }
  }

  const Image& image_;
  Targets& targets_;
  const Device device_ = image_.MakeDevice();
};

}  // namespace

Targets::Targets(const Image& image) {
  Survey survey(image, *this);
  superblocks = {survey.OffsetOf(kSuperblockAddress), Image::kMemoryBytes};
  const Layout layout(image.At<Superblock>(superblocks[0]));
  const JournalPlace first_journal = layout.has_groups ? GroupJournal(0) : kMainJournal;
  journal = survey.OffsetOf(first_journal.record);
  survey.Add(kTableHeader, 0, sizeof(struct ppt_header));
  lines[kTableHeader].push_back(offsetof(struct ppt_header, task));
  survey.Add(kTableLog, PPT_LOG_PAGE * kPageBytes, 4 * kLineBytes);
  if (image.At<ppt_geometry>(0).version == PPT_DIVIDED_VERSION) {
    constexpr uint64_t kDirectory = offsetof(struct ppt_header_page, directory);
    const auto& directory = image.At<ppt_directory>(kDirectory);
    survey.Add(kTableHeader, kDirectory, sizeof(directory));
    for (const uint64_t page : std::span(directory.pages, directory.groups)) {
      survey.Add(kTableHeader, page * kPageBytes, sizeof(struct ppt_header));
      survey.Add(kTableLog, page * kPageBytes + sizeof(struct ppt_header), 4 * kLineBytes);
    }
  }
  survey.AddTable(PPT_ROOT_PAGE * kPageBytes, PPT_TOP_LEVEL);
  survey.Add(kBitmaps, PPT_BITMAP_PAGE * kPageBytes, kPageBytes);
  for (const uint64_t copy : superblocks) survey.Add(kSuperblocks, copy, sizeof(Superblock));
  survey.Add(kHeaders, {kInodeHeaderAddress, kPageBytes});
  if (layout.has_groups) survey.Add(kHeaders, {kFlashCountsAddress, kPageBytes});
  for (uint32_t group = 0; layout.has_groups && group < layout.groups; group++)
    survey.Add(kHeaders, {GroupSpace(group), kPageBytes});
  survey.Add(kJournal, {first_journal.claims, kPageBytes});
  survey.Add(kJournal, survey.OffsetOf(kJournalAddress), kLineBytes);
  survey.Add(kJournal, journal, 4 * kLineBytes);
  for (uint64_t lane = 0; lane < layout.lanes; lane++) {
    lanes.push_back(survey.OffsetOf(LaneAddress(lane)));
    survey.NoteEntries(LaneAddress(lane), lane_entries);
    survey.Add(kOverwriteLog, lanes.back(), 2 * kLineBytes);
  }
  for (const VirtualAddress bitmap :
       {layout.inode_bitmap, layout.unsettled_bitmap, layout.record_bitmap, layout.flash_bitmap}) {
    survey.Add(kBitmaps, {bitmap, kPageBytes});
  }
  survey.Add(kEvictionMap, {EvictionEntryAddress(kInodeTableAddress), kPageBytes});
  for (const VirtualAddress array : {kFrozenBitmapAddress, kShareCountsAddress})
    survey.Add(kBitmaps, {array, kPageBytes});
  survey.Add(kRecords, {kRecordTableAddress, kSlabBytes});
  for (uint32_t number = 1; number < kSlotsPerSlab; number++) survey.AddInode(InodeNumber{number});
}

}  // namespace mssdfs
