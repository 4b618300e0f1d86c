#include <algorithm>

#include "ulibfs/check/expectations.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/data/extents/extent_map.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

class FileCheck {
 public:
  FileCheck(Survey& survey, InodeNumber number, Inode& inode)
      : survey_(survey), memory_(survey.storage.memory()), number_(number), inode_(inode) {}

  Status Run() {
    InodeHot& hot = inode_.hot;
    hot.first_block = TRY(MendEntry(0, hot.first_block));
    TRY(ForEachStored<BlockEntry>(
        memory_, BlockMapOf(hot), [&](uint64_t block, BlockEntry entry) -> Status {
          if (entry.word == 0 || (block == 0 && IsSmallMap(hot.map))) return {};
          // Block 0's entry is in the inode, so one here is as bad as one past the largest file.
          const BlockEntry mended = TRY(MendEntry(block == 0 ? UINT32_MAX : block, entry));
          return survey_.findings.Fix(EntryAddress(hot, block), mended);
        }));
    const bool lost_flash = flash_pages_ < hot.flash_pages;
    if (hot.flash_pages != flash_pages_) {
      Report("its count of flash pages is wrong");
      if (!lost_flash) Note(Loss::Fate::kSuspect, "it may have gained flash that is not its own");
      hot.flash_pages = flash_pages_;
    }
    survey_.credited_pages += inode_.cold.flash_credit;
    // Recovery sees to the count of an unsettled file, which need not be right.
    const bool lost_memory =
        survey_.unsettled.Test(Raw(number_)) ? MayHaveLostMemory() : TRY(CheckMemory());
    // If it has every page that it could have, only a count was wrong.
    if ((lost_flash || lost_memory) && !TRY(FindHoles(survey_.storage, inode_)).empty()) {
      Note(Loss::Fate::kChanged, "some of its bytes are lost, and read as zeros");
    }
    return {};
  }

 private:
  void Report(const char* what) { survey_.findings.Report("inode {}: {}", Raw(number_), what); }
  void Note(Loss::Fate fate, const char* why) { survey_.findings.Note({fate, number_, why}); }

  bool MayHaveLostMemory() const {
    return survey_.findings.pages_dropped ||
           (!inode_.hot.partition.exists() && inode_.hot.memory_pages != 0);
  }

  // Returns whether it has fewer pages than it counts.
  Result<bool> CheckMemory() {
    const InodeHot& hot = inode_.hot;
    const VirtualAddress start = hot.partition.start();
    const uint64_t end =
        std::min(AlignUp(std::max(hot.data_end, inode_.cold.reserved_end), kPageBytes),
                 hot.partition.bytes());
    const uint64_t past_end = TRY(memory_.BackedBytes(start + end, hot.partition.bytes() - end));
    const uint64_t backed = TRY(memory_.BackedBytes(start, end)) + past_end;
    const uint64_t counted = hot.memory_pages * kPageBytes;
    if (backed != counted) Report("its count of memory pages is wrong, or pages are missing");
    if (backed > counted && survey_.findings.table_damaged) {
      Note(Loss::Fate::kSuspect, "it may have gained memory that is not its own");
    }
    if (past_end != 0 || has_excess_) {
      Report("it has storage that holds none of its bytes");
      Note(Loss::Fate::kChanged, "it has storage that it cannot read, which is freed");
    }
    if (backed != counted || past_end != 0 || has_excess_) survey_.unsettled.Set(Raw(number_));
    return backed < counted;
  }

  // Takes the block's flash pages, unless one of them cannot be shared with its owner. AssignFlash
  // has left only the files that may share.
  bool TakeFlash(const BlockState& state) {
    std::array<FlashPage, kPagesPerBlock> all = state.pages();
    const std::span pages(all.begin(), std::remove(all.begin(), all.end(), FlashPage::kNone));
    if (!survey_.storage.layout().has_groups) return survey_.flash.SetAll(pages);
    if (std::ranges::any_of(pages,
                            [this](FlashPage page) { return survey_.copies.Test(Raw(page)); }))
      return false;
    for (const FlashPage page : pages) {
      if (survey_.flash.Test(Raw(page))) survey_.shares[Raw(page)]++;
      survey_.flash.Set(Raw(page));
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
    bool marked_free = has_record && survey_.record_marks.Refutes(Raw(record));

    const uint64_t data_end = SubtractOrZero(inode_.hot.data_end, block * kBlockBytes);
    for (uint64_t index = 0; index < kPagesPerBlock; index++) {
      if (!state->on_flash(index)) continue;
      marked_free |= survey_.flash_marks.Refutes(Raw(state->page(index)));
      const bool in_memory = TRY(ExtentMap(survey_.storage, inode_.hot)
                                     .IsBacked(PageInterval(block * kPagesPerBlock + index)));
      const bool has_ranges = state->HasRangeIn(PageInterval(index));
      has_excess_ |= index * kPageBytes >= data_end || (in_memory && !has_ranges);
      if (in_memory || !has_ranges) continue;
      survey_.findings.Report("block map of inode {}: the newer bytes of block {} have no memory",
                              Raw(number_), block);
      Note(Loss::Fate::kChanged, "some of its bytes are lost, and read as they were before");
      state->SetPage(index, state->page(index));
      TRY(survey_.findings.Fix(RecordAddress(record), state->Encode()));
    }
    if (marked_free) Note(Loss::Fate::kSuspect, "it names flash that was marked free");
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
  InodeHot& hot = inode.hot;
  const uint64_t record = hot.first_block.word;
  const bool in_record = hot.data_end <= kMaxShortLinkBytes;
  const bool well_formed = in_record ? record <= UINT32_MAX && !hot.partition.exists()
                                     : record == 0 && hot.partition.level() == 0;
  const Result<std::string> target = LoadLinkTarget(survey.storage, hot);
  if (well_formed && !hot.map.exists() && hot.min_size == 0 && target.ok()) {
    if (!in_record) return {};
    if (survey.records.Test(record)) {
      survey.findings.Report("inode {}: the symbolic link's target is another's too", Raw(number));
      survey.shared_records.Set(record);
      survey.shared_texts.push_back({number, {}, *target});
      hot.first_block = {};
    } else if (survey.record_marks.Refutes(record)) {
      survey.findings.Note({Loss::Fate::kSuspect, number, "its target was marked free"});
    }
    survey.records.Set(record);
    return {};
  }
  survey.findings.Report("inode {}: the symbolic link's target is damaged", Raw(number));
  survey.findings.Note({Loss::Fate::kLost, number, "the link's target is destroyed"});
  survey.inodes.Clear(Raw(number));
  survey.unsettled.Clear(Raw(number));
  inode = {};
  return {};
}

void NoteUncertainMemory(Survey& survey) {
  for (const VirtualRange range : survey.findings.uncertain) {
    auto owned = std::partition_point(
        survey.partitions.begin(), survey.partitions.end(), [&](const OwnedPartition& each) {
          return each.partition.start() + each.partition.bytes() <= range.start;
        });
    for (; owned != survey.partitions.end() && owned->partition.start() < range.start + range.bytes;
         ++owned) {
      survey.findings.Note(
          {Loss::Fate::kChanged, owned->owner, "its pages may be out of order, or another file's"});
    }
  }
}

}  // namespace

Status MendFileData(Survey& survey) {
  survey.flash.Set(0);
  TRY(survey.ForEachInode([&](InodeNumber number, Inode& inode) -> Status {
    if (S_ISREG(inode.cold.mode)) return FileCheck(survey, number, inode).Run();
    return S_ISLNK(inode.cold.mode) ? CheckSymlink(survey, number, inode) : Status();
  }));
  NoteUncertainMemory(survey);
  std::erase_if(survey.partitions,
                [&](const OwnedPartition& owned) { return !survey.inodes.Test(Raw(owned.owner)); });
  return {};
}

}  // namespace mssdfs
