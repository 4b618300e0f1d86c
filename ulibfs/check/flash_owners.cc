#include <algorithm>
#include <map>
#include <optional>

#include "ulibfs/check/expectations.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/data/extents/extent_map.h"

namespace mssdfs {
namespace {

// So many entries at most are searched for a damaged byte.
constexpr size_t kMostSearched = 256;

// So much more suspect than its rival, an entry is taken to be the damaged one.
constexpr int kClearSuspicion = 2;

// A word of an entry or of its record, as it must have been.
struct Correction {
  VirtualAddress address;
  uint64_t word;
};

// One entry of a block map.
struct BlockClaim {
  InodeNumber owner;
  uint64_t block;
  VirtualAddress address;
  BlockEntry entry;
  std::vector<uint32_t> pages = {};  // empty if it cannot be decoded
  int suspicion = 0;
  std::optional<Correction> corrected = {};
};

// Block maps say which flash is whose, and the flash bitmap says which is in use. An entry that
// shares pages beyond their share counts, or names free ones, is weighed against its rivals, and
// corrected if that can be.
class FlashOwners {
 public:
  explicit FlashOwners(Survey& survey) : survey_(survey), storage_(survey.storage) {}

  Status Run() {
    // The copies of evicted metadata are known to be right.
    claimed_ = survey_.flash;
    ShareCounts again;
    TRY(ForEachClaim([&](BlockClaim& claim) -> Status {
      for (const uint32_t page : claim.pages) {
        if (claimed_.Test(page) && ++again[page] > StoredShares(page)) shared_.Set(page);
        claimed_.Set(page);
      }
      return {};
    }));
    survey_.flash_marks.bits.ForEach([this](uint64_t page) {
      if (page != 0 && !claimed_.Test(page) && survey_.flash_marks.trusted) unowned_.Set(page);
    });
    if (shared_.count() == 0 && unowned_.count() == 0) return {};
    TRY(FindSuspects());
    return Decide();
  }

 private:
  ShareCount StoredShares(uint32_t page) const {
    if (!storage_.layout().has_groups) return 0;
    return (*storage_.memory().Load<std::array<ShareCount, 2>>(
        ShareCountAddress(page & ~1U)))[page % 2];
  }

  void Decode(BlockEntry entry, std::vector<uint32_t>& pages) const {
    pages.clear();
    const Result<BlockState> state = DecodeBlock(storage_, entry);
    for (uint64_t index = 0; state.ok() && index < kPagesPerBlock; index++) {
      if (state->on_flash(index)) pages.push_back(Raw(state->page(index)));
    }
  }

  Status ForEachClaimOf(InodeNumber owner, const InodeHot& hot,
                        FunctionRef<Status(BlockClaim&)> visit) const {
    BlockClaim claim{owner, 0, {}, {}};
    const auto offer = [&](uint64_t block, VirtualAddress address, BlockEntry entry) {
      if (entry.word == 0) return Status();
      claim.block = block;
      claim.address = address;
      claim.entry = entry;
      Decode(entry, claim.pages);
      return visit(claim);
    };
    TRY(offer(0, InodeAddress(owner) + offsetof(InodeHot, first_block), hot.first_block));
    return ForEachStored<BlockEntry>(
        storage_.memory(), BlockMapOf(hot), [&](uint64_t block, BlockEntry entry) {
          // Block 0's entry is in the inode, and a later pass clears one that is here.
          return block == 0 ? Status() : offer(block, EntryAddress(hot, block), entry);
        });
  }

  Status ForEachClaim(FunctionRef<Status(BlockClaim&)> visit) {
    return survey_.ForEachInode([&](InodeNumber number, const Inode& inode) {
      return S_ISREG(inode.cold.mode) ? ForEachClaimOf(number, inode.hot, visit) : Status();
    });
  }

  bool NamesFreeSpace(BlockEntry entry, const std::vector<uint32_t>& pages) const {
    return ((entry.word & BlockEntry::kRecord) != 0 &&
            survey_.record_marks.Refutes(static_cast<uint32_t>(entry.word))) ||
           std::any_of(pages.begin(), pages.end(),
                       [this](uint32_t page) { return survey_.flash_marks.Refutes(page); });
  }

  bool IsDoubtful(uint32_t page) const {
    return shared_.Test(page) || survey_.flash_marks.Refutes(page);
  }

  std::optional<Correction> Correct(const BlockClaim& claim) const {
    if (unowned_.count() == 0 || unowned_.count() > kPagesPerBlock) return {};
    std::vector<uint32_t> unowned;
    unowned_.ForEach([&](uint64_t page) { unowned.push_back(static_cast<uint32_t>(page)); });
    // One damaged byte of the bitmap could have moved the marks instead.
    const auto beside_all = [&](uint32_t page) {
      return survey_.flash_marks.Refutes(page) && page / 8 == unowned.front() / 8 &&
             page / 8 == unowned.back() / 8;
    };
    if (std::any_of(claim.pages.begin(), claim.pages.end(), beside_all)) return {};
    const bool has_record = (claim.entry.word & BlockEntry::kRecord) != 0;
    return has_record && unowned.size() == 1 ? CorrectRecord(claim.entry, unowned[0])
                                             : CorrectEntry(claim, std::move(unowned));
  }

  // The record's only doubtful page gives way to the only one that has no owner.
  std::optional<Correction> CorrectRecord(BlockEntry entry, uint32_t unowned) const {
    const auto record = static_cast<uint32_t>(entry.word);
    if (!storage_.records().InRange(record)) return {};
    const VirtualAddress address = RecordAddress(RecordNumber{record});
    Result<BlockPages> stored = storage_.memory().Load<BlockPages>(address);
    const auto doubtful = [this](FlashPage page) {
      return page != FlashPage::kNone && IsDoubtful(Raw(page));
    };
    auto& pages = stored->page;
    if (std::count_if(pages.begin(), pages.end(), doubtful) != 1) return {};
    const size_t index = std::find_if(pages.begin(), pages.end(), doubtful) - pages.begin();
    pages[index] = FlashPage{unowned};
    const auto words = std::bit_cast<std::array<uint64_t, kPagesPerBlock / 2>>(pages);
    return Correction{address + index / 2 * sizeof(uint64_t), words[index / 2]};
  }

  // Whether a shared page continues none of the entry's other pages.
  bool SharesOutlier(const BlockClaim& claim) const {
    const auto has = [&](uint32_t page) {
      return std::find(claim.pages.begin(), claim.pages.end(), page) != claim.pages.end();
    };
    return claim.pages.size() > 1 &&
           std::any_of(claim.pages.begin(), claim.pages.end(), [&](uint32_t page) {
             return shared_.Test(page) && !has(page - 1) && !has(page + 1);
           });
  }

  // The only value, one byte away, that takes all the unowned flash and nothing of another's.
  std::optional<Correction> CorrectEntry(const BlockClaim& claim,
                                         std::vector<uint32_t> wanted) const {
    std::copy_if(claim.pages.begin(), claim.pages.end(), std::back_inserter(wanted),
                 [this](uint32_t page) { return !IsDoubtful(page); });
    std::sort(wanted.begin(), wanted.end());
    std::optional<Correction> found;
    std::vector<uint32_t> pages;
    for (int shift = 0; shift < 64; shift += 8) {
      for (uint64_t change = 1; change <= UINT8_MAX; change++) {
        const BlockEntry entry{claim.entry.word ^ change << shift};
        if ((entry.word & BlockEntry::kRecord) != 0 && entry.word << 1 >> 33 != 0) continue;
        Decode(entry, pages);
        std::sort(pages.begin(), pages.end());
        if (pages != wanted || NamesFreeSpace(entry, pages)) continue;
        if (found) return {};
        found = {claim.address, entry.word};
      }
    }
    return found;
  }

  // A file's blocks tend to follow one another on flash.
  int CountNeighbours(const BlockClaim& claim, const InodeHot& hot) const {
    if (claim.pages.empty()) return 0;
    const auto holds = [&](uint64_t block, uint64_t index, uint32_t page) {
      const Result<BlockState> state = ExtentMap(storage_, hot).Load(block);
      return state.ok() && Raw(state->page(index)) == page ? 1 : 0;
    };
    return holds(claim.block + 1, 0, claim.pages.back() + 1) +
           (claim.block == 0 ? 0 : holds(claim.block - 1, kPagesPerBlock - 1, claim.pages[0] - 1));
  }

  Status FindSuspects() {
    return survey_.ForEachInode([this](InodeNumber number, const Inode& inode) -> Status {
      if (!S_ISREG(inode.cold.mode)) return {};
      uint64_t pages = 0;
      TRY(ForEachClaimOf(number, inode.hot, [&](BlockClaim& claim) {
        pages += claim.pages.size();
        return Status();
      }));
      return ForEachClaimOf(number, inode.hot, [&](BlockClaim& claim) {
        Consider(claim, inode.hot, pages);
        return Status();
      });
    });
  }

  void Consider(BlockClaim claim, const InodeHot& hot, uint64_t pages_of_file) {
    const auto any_page = [&](const auto& test) {
      return std::any_of(claim.pages.begin(), claim.pages.end(), test);
    };
    const bool shares = any_page([this](uint32_t page) { return shared_.Test(page); });
    const bool unsound = claim.pages.empty() || NamesFreeSpace(claim.entry, claim.pages);
    const bool miscounted = pages_of_file != hot.flash_pages;
    const bool beside_unowned = any_page(
        [this](uint32_t page) { return unowned_.Test(page - 1) || unowned_.Test(page + 1); });
    if (!shares && !unsound && !(miscounted && beside_unowned)) return;
    if (suspects_.size() < kMostSearched) claim.corrected = Correct(claim);
    for (const bool evidence : {unsound, miscounted, claim.corrected.has_value(),
                                SharesOutlier(claim), claim.block * kBlockBytes >= hot.data_end,
                                survey_.inode_marks.Refutes(Raw(claim.owner))}) {
      claim.suspicion += evidence ? kStrongEvidence : 0;
    }
    claim.suspicion -= CountNeighbours(claim, hot);
    if (claim.corrected && claim.corrected->address == claim.address) {
      BlockClaim moved = claim;
      Decode({claim.corrected->word}, moved.pages);
      claim.suspicion += CountNeighbours(moved, hot);
    }
    suspects_.push_back(std::move(claim));
  }

  // The least suspect go first, and keep their pages.
  Status Decide() {
    std::stable_sort(suspects_.begin(), suspects_.end(),
                     [](const auto& a, const auto& b) { return a.suspicion < b.suspicion; });
    const auto correctable = std::count_if(suspects_.begin(), suspects_.end(),
                                           [](const auto& each) { return each.corrected; });
    std::map<uint32_t, const BlockClaim*> holders;
    ShareCounts holdings;
    // An entry that had gone astray would have left its own flash with no owner.
    const bool counts_in_doubt =
        storage_.layout().has_groups && survey_.flash_marks.trusted && unowned_.count() == 0;
    for (const BlockClaim& claim : suspects_) {
      const BlockClaim* rival = nullptr;
      for (const uint32_t page : claim.pages) {
        if (holdings[page] > StoredShares(page)) rival = holders[page];
      }
      if (rival != nullptr && counts_in_doubt &&
          claim.suspicion - rival->suspicion < kStrongEvidence)
        rival = nullptr;
      if (rival == nullptr && !(claim.corrected && correctable == 1)) {
        for (const uint32_t page : claim.pages) {
          holders[page] = &claim;
          holdings[page]++;
        }
        continue;
      }
      if (rival != nullptr && claim.suspicion - rival->suspicion < kClearSuspicion) {
        for (const InodeNumber inode : {claim.owner, rival->owner}) {
          survey_.findings.Note(
              {Loss::Fate::kChanged, inode,
               "it and another file name the same flash, and either may be right"});
        }
      }
      TRY(Displace(claim));
    }
    return {};
  }

  Status Displace(const BlockClaim& claim) {
    const bool corrected = claim.corrected && !std::exchange(unowned_is_taken_, true);
    survey_.findings.Report(
        "block map of inode {}: block {} names {}", Raw(claim.owner), claim.block,
        corrected ? "the wrong flash, and its own is found" : "another's flash");
    const Correction change = corrected ? *claim.corrected : Correction{claim.address, 0};
    return survey_.findings.Fix(change.address, change.word);
  }

  Survey& survey_;
  Storage& storage_;
  BitSet claimed_;
  BitSet shared_;
  BitSet unowned_;  // in use, by the bitmap's word
  bool unowned_is_taken_ = false;
  std::vector<BlockClaim> suspects_;
};

// An inode names its SmallMap, and that names the inode. Either can stand in for the other.
class SmallMapOwners {
 public:
  explicit SmallMapOwners(Survey& survey) : survey_(survey), storage_(survey.storage) {}

  Status Run() {
    TRY(survey_.ForEachInode([this](InodeNumber number, const Inode& inode) {
      if (S_ISREG(inode.cold.mode)) Examine(number, inode.hot);
      return Status();
    }));
    if (found_.empty()) return {};
    const VirtualRange table{kRecordTableAddress, storage_.records().slots() * kSlotBytes};
    TRY(ForEachStored<SmallMap>(storage_.memory(), table, [&](uint64_t slot, const SmallMap& map) {
      const InodeNumber owner{static_cast<uint32_t>(map.owner)};
      if (map.owner == SmallMap::OwnerWord(owner) && found_.contains(owner) &&
          survey_.record_marks.bits.Test(slot) && !survey_.records.Test(slot)) {
        found_[owner] = RecordNumber{static_cast<uint32_t>(slot)};
      }
      return Status();
    }));
    for (const auto& [owner, record] : found_) {
      if (record != RecordNumber::kNone) survey_.records.Set(Raw(record));
    }
    for (const auto& [owner, record] : found_) TRY(Mend(owner, record));
    return {};
  }

 private:
  // It is zeros if the record has no memory.
  SmallMap Load(RecordNumber record) const {
    SmallMap map{};
    if (storage_.records().InRange(Raw(record)))
      Ignore(storage_.memory().ReadMetadata(RecordAddress(record), &map, sizeof(map)));
    return map;
  }

  uint32_t PagesOf(BlockEntry entry) const {
    const Result<BlockState> state = DecodeBlock(storage_, entry);
    return state.ok() ? std::popcount(state->mask()) : 0;
  }

  void Examine(InodeNumber number, const InodeHot& hot) {
    const RecordNumber named = SmallMapOf(hot.map);
    if (named == RecordNumber::kNone) {
      if (!hot.map.exists() && hot.flash_pages != 0 && hot.flash_pages > PagesOf(hot.first_block) &&
          storage_.layout().has_groups) {
        found_[number] = RecordNumber::kNone;
      }
    } else if (Load(named).owner == SmallMap::OwnerWord(number)) {
      survey_.records.Set(Raw(named));
    } else {
      found_[number] = RecordNumber::kNone;
    }
  }

  Status Mend(InodeNumber owner, RecordNumber record) {
    const RecordNumber named = SmallMapOf(TRY(LoadRawInode(storage_, owner)).hot.map);
    if (record == RecordNumber::kNone && named == RecordNumber::kNone) return {};
    const auto names_flash = [this](BlockEntry entry) { return PagesOf(entry) != 0; };
    if (record == RecordNumber::kNone && !survey_.records.Test(Raw(named)) &&
        !survey_.record_marks.Refutes(Raw(named)) &&
        std::ranges::any_of(Load(named).entries, names_flash)) {
      survey_.findings.Report("block map of inode {}: it names the wrong owner", Raw(owner));
      survey_.records.Set(Raw(named));
      return survey_.findings.Fix(RecordAddress(named), SmallMap::OwnerWord(owner));
    }
    const bool found = record != RecordNumber::kNone;
    survey_.findings.Report("inode {}: it names the wrong block map{}", Raw(owner),
                            found ? ", and its own is found" : "");
    return survey_.findings.Fix(InodeAddress(owner) + offsetof(InodeHot, map),
                                found ? SmallMapAt(record) : Partition{});
  }

  Survey& survey_;
  Storage& storage_;
  // For each file that may have lost its map, the record that names the file, or kNone.
  std::map<InodeNumber, RecordNumber> found_;
};

}  // namespace

Status AssignSmallMaps(Survey& survey) { return SmallMapOwners(survey).Run(); }

Status AssignFlash(Survey& survey) { return FlashOwners(survey).Run(); }

}  // namespace mssdfs
