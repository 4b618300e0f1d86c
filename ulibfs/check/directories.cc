#include <dirent.h>

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

bool ValidName(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

// Compares an index with the entries, a part at a time, and rewrites the parts that differ. So
// neither the check nor the repair needs room for a second index.
class IndexCheck {
 public:
  enum class Verdict { kSound, kMended, kBeyondRepair };

  IndexCheck(Survey& survey, const InodeHot& hot)
      : survey_(survey), memory_(survey.storage.memory()), hot_(hot) {}

  // It may change the index's shape in `header`, and the order of `entries`.
  Result<Verdict> Run(DirectoryHeader& header, std::span<IndexSlot> entries) {
    if (!hot_.map.exists() && header.index_slots == 0 && header.index_parts == 0)
      return Verdict::kSound;
    Verdict verdict = TRY(MendShape(header));
    if (verdict == Verdict::kBeyondRepair) return verdict;
    const IndexShape shape(header);
    const auto home = [&](IndexSlot entry) { return shape.Home(entry.hash); };
    std::ranges::sort(entries, {}, [&](IndexSlot entry) { return home(entry) / kIndexPageSlots; });
    for (Interval part; part.end < shape.pages() * kIndexPageSlots;) {
      part = shape.ProbeAt(part.end).part;
      const auto end =
          std::ranges::find_if(entries, [&](IndexSlot entry) { return home(entry) >= part.end; });
      const std::span<const IndexSlot> members(entries.begin(), end);
      entries = entries.subspan(members.size());
      if (members.size() > part.size()) return Verdict::kBeyondRepair;
      if (TRY(PartIsSound(shape, part, members))) continue;
      TRY(RewritePart(shape, part, members));
      verdict = Verdict::kMended;
    }
    return verdict;
  }

 private:
  Result<Verdict> MendShape(DirectoryHeader& header) {
    const Layout& layout = survey_.storage.layout();
    const StoredBytes stored = TRY(MeasureStored(memory_, hot_.map.range()));
    if (stored.count == 0 || stored.end > 2 * stored.count ||
        (!layout.has_groups && header.entries > header.index_slots / 2)) {
      return Verdict::kBeyondRepair;
    }
    const IndexShape shape(header);
    const bool is_right = shape.Suits(layout, hot_) && shape.pages() * kPageBytes == stored.end;
    if (is_right && stored.count == stored.end) return Verdict::kSound;
    if (!is_right && !layout.has_groups) return Verdict::kBeyondRepair;
    if (!is_right) {
      header.index_slots = kIndexPageSlots;
      header.index_parts = stored.end / kPageBytes - 1;
    }
    const Status filled = FillHoles(memory_, {hot_.map.start(), stored.end});
    if (filled.code() == ENOSPC) return Verdict::kBeyondRepair;
    TRY(filled);
    return Verdict::kMended;
  }

  Result<bool> PartIsSound(IndexShape shape, Interval part,
                           std::span<const IndexSlot> members) const {
    std::array<IndexSlot, kIndexPageSlots> page{};
    uint64_t used = 0;
    for (uint64_t at = part.begin; at < part.end; at += page.size()) {
      TRY(memory_.ReadMetadata(IndexSlotAddress(hot_, at), page.data(), kPageBytes));
      used += std::ranges::count_if(page, [](IndexSlot slot) { return slot.line != 0; });
    }
    if (used != members.size()) return false;
    for (const IndexSlot entry : members) {
      IndexProbe probe = shape.ProbeFor(entry.hash);
      for (uint64_t left = part.size();; left--, probe.Advance()) {
        const auto slot = TRY(memory_.Load<IndexSlot>(IndexSlotAddress(hot_, probe.slot)));
        if (slot.line == 0 || left == 0) return false;
        if (slot.line == entry.line && slot.hash == entry.hash) break;
      }
    }
    return true;
  }

  Status RewritePart(IndexShape shape, Interval part, std::span<const IndexSlot> members) {
    std::vector<std::array<IndexSlot, kIndexPageSlots>> pages(part.size() / kIndexPageSlots);
    const auto at = [&](uint64_t slot) -> IndexSlot& {
      return pages[(slot - part.begin) / kIndexPageSlots][slot % kIndexPageSlots];
    };
    for (const IndexSlot entry : members) {
      IndexProbe probe = shape.ProbeFor(entry.hash);
      while (at(probe.slot).line != 0) probe.Advance();
      at(probe.slot) = entry;
    }
    for (size_t i = 0; i < pages.size(); i++)
      TRY(survey_.findings.Fix(IndexSlotAddress(hot_, part.begin) + i * kPageBytes, pages[i]));
    return {};
  }

  Survey& survey_;
  MemoryZone& memory_;
  const InodeHot& hot_;
};

class DirectoryCheck {
 public:
  DirectoryCheck(Survey& survey, InodeNumber number)
      : survey_(survey),
        storage_(survey.storage),
        number_(number),
        has_free_list_(!storage_.layout().has_groups) {}

  Status Run(AdmitEntry admit) {
    using Verdict = IndexCheck::Verdict;
    TRY(MendPages(kMaxDirectoryBytes));
    if (hot_.data_end == 0) return {};
    const auto stored = TRY(storage_.memory().Load<DirectoryHeader>(LineAddress(hot_, 0)));
    header_ = stored;
    TRY(MendEnd());
    in_use_.resize(header_.used_lines);
    seen_.resize(most_entries_ + most_entries_ / 2 + 1);
    header_.entries = 0;
    for (uint32_t line = 1; line < header_.used_lines; line++) TRY(MendEntry(line, admit));
    const bool lines_are_sound = has_free_list_ ? TRY(FreeListIsSound()) : FreeLinesAreSound();
    if (!lines_are_sound) TRY(RewriteFreeLines());
    MendCounts(lines_are_sound);

    std::erase_if(seen_, [](IndexSlot slot) { return slot.line == 0; });
    const Verdict index = TRY(IndexCheck(survey_, hot_).Run(header_, seen_));
    if (index == Verdict::kBeyondRepair) header_.index_slots = header_.index_parts = 0;
    // A sound free list, or a sound index, shows that it is the count that is wrong.
    const bool has_witness =
        has_free_list_ || (header_.index_slots != 0 && index == Verdict::kSound);
    if (!(lines_are_sound && has_witness) &&
        (header_.entries + named_losses_ != stored.entries || stored.used_lines == 0)) {
      NoteLoss();
    }
    if (index == Verdict::kSound && std::memcmp(&header_, &stored, sizeof(stored)) == 0) return {};
    Report(index == Verdict::kSound ? "its header or free list is wrong" : "its index is wrong");
    TRY(survey_.findings.Fix(LineAddress(hot_, 0), header_));
    return index == Verdict::kBeyondRepair ? RebuildIndex() : Status();
  }

 private:
  void Report(std::string_view what) {
    survey_.findings.Report("directory {}: {}", Raw(number_), what);
  }
  void NoteLoss() { survey_.findings.Note({Loss::Fate::kChanged, number_, "it loses entries"}); }
  void NoteLostName(Loss::Fate fate, InodeNumber inode, const char* why) {
    survey_.findings.Note({fate, inode, why, number_, name_});
    named_losses_++;
  }
  bool IsStored(uint64_t line) const { return stored_pages_.Test(line / kLinesPerPage); }
  Result<DirectoryLine> Line(uint32_t line) const {
    if (!IsStored(line)) return kFreeLine;
    return storage_.memory().Load<DirectoryLine>(LineAddress(hot_, line));
  }

  // Its pages end at data_end, below `limit`, and memory_pages counts them. The first is always
  // there, and on format 1 so are all.
  Status MendPages(uint64_t limit) {
    MemoryZone& memory = storage_.memory();
    hot_ = TRY(memory.Load<InodeHot>(InodeAddress(number_)));
    const VirtualAddress start = hot_.partition.start();
    const auto solid_bytes = [&](uint64_t end) {
      return has_free_list_ ? end : std::min(end, kPageBytes);
    };
    const StoredBytes stored = TRY(MeasureStored(memory, hot_.partition.range()));
    const uint64_t solid = solid_bytes(stored.end);
    const bool has_gap = TRY(MeasureStored(memory, {start, solid})).count != solid;
    if (has_gap || stored.end != hot_.data_end || stored.end > limit ||
        stored.count != hot_.memory_pages * kPageBytes || hot_.min_size != 0 ||
        (stored.end == 0 && hot_.map.exists())) {
      Report("its size disagrees with its pages");
      if (stored.count < std::min(hot_.data_end, hot_.memory_pages * kPageBytes)) {
        lost_pages_ = true;
        NoteLoss();
      }
      // Holes are filled, unless a stray page far away would make that the greater part.
      if (has_free_list_) limit = std::min(limit, 2 * stored.count + kBlockBytes);
      uint64_t end = std::min(stored.end, limit);
      if (!has_free_list_ && end != 0)
        end = std::max(TRY(MeasureStored(memory, {start, end})).end, kPageBytes);
      TRY(FillHoles(memory, {start, solid_bytes(end)}));
      TRY(StoreSize(end));
    }
    stored_pages_ = {};
    return ForEachStoredRun(memory, {start, hot_.data_end}, [&](Interval run) {
      for (uint64_t at = run.begin; at < run.end; at += kPageBytes)
        stored_pages_.Set(at / kPageBytes);
      return Status();
    });
  }

  Status StoreSize(uint64_t end) {
    Transaction transaction(storage_.journals());
    InodeHot* hot = TRY(EditHot(transaction, number_));
    hot->data_end = end;
    hot->min_size = 0;
    hot->memory_pages =
        TRY(MeasureStored(storage_.memory(), {hot->partition.start(), end})).count / kPageBytes;
    transaction.Release({hot->partition.start() + end, hot->partition.bytes() - end});
    if (end == 0) TRY(storage_.DropPartition(transaction, hot->map));
    hot_ = *hot;
    return transaction.Commit();
  }

  // Sets used_lines. There is no hole from the page of the last of them on.
  Status MendEnd() {
    header_.used_lines = TRY(FindUsedLines());
    for (uint64_t line = header_.used_lines - 1; line * kLineBytes < hot_.data_end;
         line += kLinesPerPage) {
      if (IsStored(line)) continue;
      TRY(MendPages(AlignDown(line * kLineBytes, kPageBytes)));
      header_.used_lines = std::min<uint64_t>(header_.used_lines, hot_.data_end / kLineBytes);
    }
    return {};
  }

  // Lines past the end may be stale, so the end moves only if the count of entries bears that out.
  // It also sets most_entries_.
  Result<uint32_t> FindUsedLines() {
    const auto capacity = static_cast<uint32_t>(hot_.data_end / kLineBytes);
    const uint32_t stored = header_.used_lines;
    uint32_t entries = 0;
    uint32_t counted_end = 0;  // where the entries add up
    for (uint32_t line = 1; line <= capacity; line++) {
      if (line == stored && (entries >= header_.entries || lost_pages_)) {
        most_entries_ = entries;
        return stored;
      }
      const DirectoryLine::Kind kind =
          line < capacity ? TRY(Line(line)).kind : DirectoryLine::Kind{};
      if (counted_end == 0 && entries == header_.entries && kind != DirectoryLine::kMoreName) {
        counted_end = line;
      }
      if (kind < DirectoryLine::kFree || kind > DirectoryLine::kMoreName) break;
      entries += kind == DirectoryLine::kEntry ? 1 : 0;
    }
    most_entries_ = stored_pages_.count() * kLinesPerPage;
    if (counted_end > (stored == 0 ? 1 : 0)) return counted_end;
    return stored != 0 && stored <= capacity ? stored : capacity;
  }

  // Fills name_ and chain_. False if the chain of lines is broken.
  Result<bool> GatherName(uint32_t line) {
    DirectoryLine part = TRY(Line(line));
    const size_t length = part.name_bytes;
    name_.clear();
    chain_.assign(1, line);
    while (true) {
      name_.append(part.name.data(), std::min(part.name.size(), length - name_.size()));
      if (name_.size() == length) return part.next == 0;
      line = part.next;
      if (line == 0 || line >= header_.used_lines || in_use_[line]) return false;
      chain_.push_back(line);
      part = TRY(Line(line));
      if (part.kind != DirectoryLine::kMoreName) return false;
    }
  }

  // The slot of seen_ where this name is, or would go.
  Result<IndexSlot*> FindSeen(uint32_t hash) {
    for (uint64_t at = hash % seen_.size();; at = at + 1 == seen_.size() ? 0 : at + 1) {
      IndexSlot* slot = &seen_[at];
      if (slot->line == 0) return slot;
      if (slot->hash != hash) continue;
      std::string other;
      for (uint32_t line = slot->line; line != 0; line = TRY(Line(line)).next) {
        other.append(TRY(Line(line)).name.data(), DirectoryLine::kNameBytes);
      }
      other.resize(TRY(Line(slot->line)).name_bytes);
      if (other == name_) return slot;
    }
  }

  // A line that is not marked in use here ends up free.
  Status MendEntry(uint32_t line, AdmitEntry admit) {
    DirectoryLine entry = TRY(Line(line));
    if (entry.kind == DirectoryLine::kFree) free_lines_++;
    if (entry.kind != DirectoryLine::kEntry) return {};
    if (!TRY(GatherName(line)) || !ValidName(name_) ||
        entry.hash != HashName(storage_.superblock(), name_)) {
      Report(fmt::format("the entry in line {} is damaged", line));
      if (survey_.inodes.Test(Raw(entry.inode))) {
        NoteLostName(Loss::Fate::kMoved, entry.inode, "its entry is damaged");
      }
      return {};
    }
    IndexSlot* seen = TRY(FindSeen(entry.hash));
    const char* fault = seen->line != 0 ? "is there twice" : nullptr;
    if (!survey_.inodes.Test(Raw(entry.inode))) fault = "names an inode that is not in use";
    if (fault == nullptr && !TRY(admit(entry, line))) fault = "names a directory that has a name";
    if (fault != nullptr) {
      Report(fmt::format("the entry '{}' {}", name_, fault));
      if (!survey_.inodes.Test(Raw(entry.inode))) {
        NoteLostName(Loss::Fate::kLost, entry.inode, "its inode is destroyed");
      } else if (seen->line != 0) {
        NoteLostName(Loss::Fate::kMoved, entry.inode, "another entry has the same name");
      } else {
        NoteLostName(Loss::Fate::kLost, InodeNumber::kNone, "its entry names another directory");
      }
      return {};
    }
    *seen = {line, entry.hash};
    for (const uint32_t part : chain_) in_use_[part] = true;
    header_.entries++;
    other_lines_ += chain_.size() - 1;
    const uint32_t mode = TRY(LoadRawInode(storage_, entry.inode)).cold.mode;
    if (entry.type == IFTODT(mode)) return {};
    Report(fmt::format("the entry '{}' has the wrong type", name_));
    survey_.findings.Note({Loss::Fate::kSuspect, entry.inode, "an entry gave it another type"});
    entry.type = IFTODT(mode);
    return survey_.findings.Fix(LineAddress(hot_, line), entry);
  }

  Result<bool> FreeListIsSound() const {
    std::vector<bool> accounted = in_use_;
    for (uint32_t line = header_.free_line; line != 0; line = TRY(Line(line)).next) {
      if (line >= header_.used_lines || accounted[line] ||
          TRY(Line(line)).kind != DirectoryLine::kFree) {
        return false;
      }
      accounted[line] = true;
    }
    return std::find(accounted.begin() + 1, accounted.end(), false) == accounted.end();
  }

  bool FreeLinesAreSound() const {
    return header_.entries + other_lines_ + free_lines_ == header_.used_lines;
  }

  Status RewriteFreeLines() {
    Report("its free list is wrong");
    header_.free_line = 0;
    for (uint32_t line = header_.used_lines - 1; line > 0; line--) {
      if (in_use_[line] || (!has_free_list_ && TRY(Line(line)).kind == DirectoryLine::kFree))
        continue;
      DirectoryLine free = kFreeLine;
      if (has_free_list_) free.next = std::exchange(header_.free_line, line);
      TRY(survey_.findings.Fix(LineAddress(hot_, line), free));
    }
    return {};
  }

  // Lines that are left uncounted are counted at the next change, which releases empty pages too.
  void MendCounts(bool lines_are_sound) {
    if (has_free_list_) header_.index_parts = header_.rotor = 0;
    if (has_free_list_ || !lines_are_sound || header_.other_lines != other_lines_)
      header_.other_lines = 0;
    const uint64_t filling = uint64_t{header_.filling_page} * kLinesPerPage;
    if (filling >= header_.used_lines || IsStored(filling)) header_.filling_page = 0;
    const uint32_t freed = header_.free_line;
    if (header_.other_lines != 0 &&
        (freed >= header_.used_lines || in_use_[freed] || !IsStored(freed))) {
      header_.free_line = 0;
    }
  }

  Status RebuildIndex() {
    Transaction transaction(storage_.journals());
    InodeHot* hot = TRY(EditHot(transaction, number_));
    TRY(storage_.DropPartition(transaction, hot->map));
    hot_ = *hot;
    TRY(transaction.Commit());
    // Without an index a directory is slow, but whole.
    if (header_.entries >= kMaxUnindexedEntries &&
        IndexEditor(storage_, transaction, number_).Build(hot_, header_).ok()) {
      Ignore(transaction.Commit());
    }
    return {};
  }

  static constexpr DirectoryLine kFreeLine{DirectoryLine::kFree, 0, 0, 0, 0, {}, 0, {}};

  Survey& survey_;
  Storage& storage_;
  const InodeNumber number_;
  const bool has_free_list_;
  InodeHot hot_{};
  BitSet stored_pages_;
  bool lost_pages_ = false;
  uint64_t most_entries_ = 0;
  DirectoryHeader header_{};
  std::vector<bool> in_use_;
  std::vector<IndexSlot> seen_;  // the sound entries, as a hash table
  std::string name_;
  std::vector<uint32_t> chain_;
  uint32_t free_lines_ = 0;
  uint32_t other_lines_ = 1;
  uint32_t named_losses_ = 0;
};

}  // namespace

Status MendDirectory(Survey& survey, InodeNumber number, AdmitEntry admit) {
  TRY(DirectoryCheck(survey, number).Run(admit));
  const Inode inode = TRY(LoadRawInode(survey.storage, number));
  if (inode.hot.first_block.word == 0) return {};
  const DirectoryHeader header = TRY(DirectoryReader(survey.storage, inode.hot).Header());
  if (inode.hot.first_block.word == IndexShapeWord(header)) return {};
  survey.findings.Report("directory {}: its inode has the wrong shape of its index", Raw(number));
  return survey.findings.Fix(InodeAddress(number) + offsetof(InodeHot, first_block), BlockEntry{});
}

Status ScanEntries(const Storage& storage, InodeNumber directory,
                   FunctionRef<void(const DirectoryLine&, uint32_t)> visit) {
  const Partition partition =
      TRY(storage.memory().Load<InodeHot>(InodeAddress(directory))).partition;
  if (!partition.exists() || !partition.valid()) return {};
  DirectoryHeader header{};
  TRY(storage.memory().ReadMetadata(partition.start(), &header, sizeof(header)));
  const VirtualRange lines{partition.start(),
                           std::min(header.used_lines * kLineBytes, partition.bytes())};
  return ForEachStored<DirectoryLine>(storage.memory(), lines,
                                      [&](uint64_t number, const DirectoryLine& line) {
                                        if (number != 0 && line.kind == DirectoryLine::kEntry)
                                          visit(line, static_cast<uint32_t>(number));
                                        return Status();
                                      });
}

}  // namespace mssdfs
