#include "ulibfs/check/survey.h"
#include "ulibfs/data/backing.h"
#include "ulibfs/data/block_map.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

class FileCheck {
 public:
  FileCheck(Survey& survey, InodeNumber number, Inode& inode)
      : survey_(survey), memory_(survey.storage.memory), number_(number), inode_(inode) {}

  Status Run() {
    InodeHot& hot = inode_.hot;
    hot.first_block = TRY(MendEntry(0, hot.first_block));
    TRY(memory_.ForEachExtent(
        hot.map.start(), hot.map.bytes(),
        [this](uint64_t offset, auto extent) { return MendEntries(offset, extent); }));
    if (hot.flash_pages != flash_pages_) {
      Report("its count of flash pages is wrong");
      hot.flash_pages = flash_pages_;
    }
    survey_.credited_pages += inode_.cold.flash_credit;
    // Recovery sees to the rest.
    if (survey_.unsettled.Test(Raw(number_))) return {};

    const VirtualAddress start = hot.partition.start();
    const uint64_t end =
        std::min(AlignUp(std::max(hot.data_end, inode_.cold.reserved_end), kPageBytes),
                 hot.partition.bytes());
    const uint64_t past_end = TRY(memory_.BackedBytes(start + end, hot.partition.bytes() - end));
    const bool miscounted =
        TRY(memory_.BackedBytes(start, end)) + past_end != hot.memory_pages * kPageBytes;
    if (miscounted) Report("its count of memory pages is wrong, or pages are missing");
    if (past_end != 0 || has_excess_) Report("it has storage that holds none of its bytes");
    if (miscounted || past_end != 0 || has_excess_) survey_.unsettled.Set(Raw(number_));
    return {};
  }

 private:
  void Report(const char* what) { survey_.findings.Report("inode {}: {}", Raw(number_), what); }

  Status MendEntries(uint64_t offset, MemoryZone::Extent extent) {
    const auto* entries = reinterpret_cast<const BlockEntry*>(extent.data);
    for (uint64_t i = 0; entries != nullptr && i < extent.bytes / sizeof(BlockEntry); i++) {
      if (entries[i].word == 0) continue;
      // Block 0's entry is in the inode, so one here is as bad as one past the largest file.
      const uint64_t block = offset / sizeof(BlockEntry) + i;
      const BlockEntry mended = TRY(MendEntry(block == 0 ? UINT32_MAX : block, entries[i]));
      TRY(survey_.findings.Fix(inode_.hot.map.start() + block * sizeof(BlockEntry), mended));
    }
    return {};
  }

  // Takes the block's flash pages, unless one of them has an owner already.
  bool TakeFlash(const BlockState& state) {
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if (!state.on_flash(index)) continue;
      if (survey_.flash.Test(Raw(state.page(index)))) {
        while (index-- > 0) {
          if (state.on_flash(index)) survey_.flash.Clear(Raw(state.page(index)));
        }
        return false;
      }
      survey_.flash.Set(Raw(state.page(index)));
    }
    return true;
  }

  Result<BlockEntry> MendEntry(uint64_t block, BlockEntry entry) {
    if (entry.word == 0) return entry;
    Result<BlockState> state = DecodeBlock(survey_.storage, entry);
    const bool has_record = (entry.word & BlockEntry::kRecord) != 0;
    const RecordNumber record{static_cast<uint32_t>(entry.word)};
    if (!state.ok() || state->mask() == 0 || block >= kMaxFileBytes / kBlockBytes ||
        (has_record && survey_.records.Test(Raw(record))) || !TakeFlash(*state)) {
      survey_.findings.Report("block map of inode {}: block {} is damaged, or is another's too",
                              Raw(number_), block);
      return BlockEntry{};
    }
    if (has_record) survey_.records.Set(Raw(record));
    flash_pages_ += std::popcount(state->mask());

    const uint64_t data_end = SubtractOrZero(inode_.hot.data_end, block * kBlockBytes);
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if (!state->on_flash(index)) continue;
      const bool in_memory =
          TRY(IsBacked(memory_, inode_.hot, PageInterval(block * kPagesPerBlock + index)));
      const bool has_ranges = state->HasRangeIn(PageInterval(index));
      has_excess_ |= index * kPageBytes >= data_end || (in_memory && !has_ranges);
      if (in_memory || !has_ranges) continue;
      survey_.findings.Report("block map of inode {}: the newer bytes of block {} have no memory",
                              Raw(number_), block);
      state->SetPage(index, state->page(index));
      TRY(survey_.findings.Fix(RecordAddress(record), state->Encode()));
    }
    return entry;
  }

  Survey& survey_;
  MemoryZone& memory_;
  const InodeNumber number_;
  Inode& inode_;
  uint32_t flash_pages_ = 0;
  bool has_excess_ = false;
};

// A link with no target is of no use, so it is deleted.
Status CheckSymlink(Survey& survey, InodeNumber number, Inode& inode) {
  const InodeHot& hot = inode.hot;
  const bool in_record = hot.data_end <= kMaxShortLinkBytes;
  const bool well_formed = in_record
                               ? hot.first_block.word <= UINT32_MAX && !hot.partition.exists() &&
                                     !survey.records.Test(hot.first_block.word)
                               : hot.first_block.word == 0 && hot.partition.level() == 0;
  if (well_formed && !hot.map.exists() && hot.min_size == 0 &&
      LoadLinkTarget(survey.storage, hot).ok()) {
    if (in_record) survey.records.Set(hot.first_block.word);
    return {};
  }
  survey.findings.Report("inode {}: the symbolic link's target is damaged", Raw(number));
  survey.inodes.Clear(Raw(number));
  survey.unsettled.Clear(Raw(number));
  inode = {};
  return {};
}

}  // namespace

Status MendFileData(Survey& survey) {
  survey.flash.Set(0);
  TRY(survey.ForEachInode([&](InodeNumber number, Inode& inode) -> Status {
    if (S_ISREG(inode.cold.mode)) return FileCheck(survey, number, inode).Run();
    return S_ISLNK(inode.cold.mode) ? CheckSymlink(survey, number, inode) : Status();
  }));
  std::erase_if(survey.partitions,
                [&](const OwnedPartition& owned) { return !survey.inodes.Test(Raw(owned.owner)); });
  return {};
}

}  // namespace mssdfs
