#include <dirent.h>

#include <algorithm>
#include <string>

#include "ulibfs/check/survey.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

bool ValidName(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

class DirectoryCheck {
 public:
  DirectoryCheck(Survey& survey, InodeNumber number)
      : survey_(survey), storage_(survey.storage), number_(number) {}

  Status Run(AdmitEntry admit) {
    TRY(MendPages());
    if (hot_.data_end == 0) return {};
    const auto stored = TRY(storage_.memory().Load<DirectoryHeader>(LineAddress(0)));
    header_ = stored;
    header_.used_lines = TRY(FindUsedLines());
    in_use_.resize(header_.used_lines);
    seen_.resize(std::bit_ceil(uint64_t{header_.used_lines} * 2));
    header_.entries = 0;
    for (uint32_t line = 1; line < header_.used_lines; line++) TRY(MendEntry(line, admit));
    if (!TRY(FreeListIsSound())) {
      if (header_.entries + named_losses_ != stored.entries || stored.used_lines == 0) NoteLoss();
      TRY(RebuildFreeList());
    }
    const bool index_is_sound = TRY(IndexIsSound());
    if (!index_is_sound) header_.index_slots = 0;
    if (index_is_sound && std::memcmp(&header_, &stored, sizeof(stored)) == 0) return {};
    Report(index_is_sound ? "its header or free list is wrong" : "its index is wrong");
    TRY(survey_.findings.Fix(LineAddress(0), header_));
    return index_is_sound ? Status() : RebuildIndex();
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
  VirtualAddress LineAddress(uint32_t line) const {
    return hot_.partition.start() + line * kLineBytes;
  }
  Result<DirectoryLine> Line(uint32_t line) const {
    return storage_.memory().Load<DirectoryLine>(LineAddress(line));
  }

  // Its memory is a run from the partition's start, and data_end says how long.
  Status MendPages() {
    hot_ = TRY(storage_.memory().Load<InodeHot>(InodeAddress(number_)));
    const VirtualAddress start = hot_.partition.start();
    uint64_t backed = 0;
    uint64_t end = 0;
    TRY(storage_.memory().ForEachExtent(start, hot_.partition.bytes(),
                                        [&](uint64_t offset, auto extent) {
                                          if (extent.data != nullptr) backed += extent.bytes;
                                          if (extent.data != nullptr) end = offset + extent.bytes;
                                          return Status();
                                        }));
    if (end == hot_.data_end && backed == end && hot_.memory_pages == end / kPageBytes &&
        hot_.min_size == 0 && (end != 0 || !hot_.map.exists())) {
      return {};
    }
    Report("its size disagrees with its pages");
    if (backed < std::min(hot_.data_end, hot_.memory_pages * kPageBytes)) NoteLoss();
    // Holes are filled, unless a stray page far away would make that the greater part.
    end = std::min(end, 2 * backed + kBlockBytes);
    TRY(storage_.memory().Release({start + end, hot_.partition.bytes() - end}));
    TRY(storage_.memory().Reserve({{start, end}, /*zero=*/true}));
    Transaction transaction(storage_.journals());
    InodeHot* hot = TRY(EditHot(transaction, number_));
    hot->data_end = end;
    hot->min_size = 0;
    hot->memory_pages = static_cast<uint32_t>(end / kPageBytes);
    if (end == 0) TRY(storage_.DropPartition(transaction, hot->map));
    hot_ = *hot;
    return transaction.Commit();
  }

  // Lines past the end may be stale, so the end moves only if the count of entries bears that out.
  Result<uint32_t> FindUsedLines() const {
    const auto capacity = static_cast<uint32_t>(hot_.data_end / kLineBytes);
    const uint32_t stored = header_.used_lines;
    uint32_t entries = 0;
    uint32_t counted_end = 0;  // where the entries add up
    for (uint32_t line = 1; line <= capacity; line++) {
      if (line == stored && entries >= header_.entries) return stored;
      const DirectoryLine::Kind kind =
          line < capacity ? TRY(Line(line)).kind : DirectoryLine::Kind{};
      if (counted_end == 0 && entries == header_.entries && kind != DirectoryLine::kMoreName) {
        counted_end = line;
      }
      if (kind < DirectoryLine::kFree || kind > DirectoryLine::kMoreName) break;
      entries += kind == DirectoryLine::kEntry ? 1 : 0;
    }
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
    for (uint64_t at = hash;; at++) {
      IndexSlot* slot = &seen_[at & (seen_.size() - 1)];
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

  // A line that is not marked in use here ends up on the free list.
  Status MendEntry(uint32_t line, AdmitEntry admit) {
    DirectoryLine entry = TRY(Line(line));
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
    const uint32_t mode = TRY(LoadRawInode(storage_, entry.inode)).cold.mode;
    if (entry.type == IFTODT(mode)) return {};
    Report(fmt::format("the entry '{}' has the wrong type", name_));
    survey_.findings.Note({Loss::Fate::kSuspect, entry.inode, "an entry gave it another type"});
    entry.type = IFTODT(mode);
    return survey_.findings.Fix(LineAddress(line), entry);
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

  Status RebuildFreeList() {
    Report("its free list is wrong");
    header_.free_line = 0;
    for (uint32_t line = header_.used_lines - 1; line > 0; line--) {
      if (in_use_[line]) continue;
      DirectoryLine free{};
      free.kind = DirectoryLine::kFree;
      free.next = std::exchange(header_.free_line, line);
      TRY(survey_.findings.Fix(LineAddress(line), free));
    }
    return {};
  }

  Result<bool> IndexIsSound() const {
    const uint32_t slots = header_.index_slots;
    if (slots == 0) return !hot_.map.exists();
    const uint64_t bytes = slots * sizeof(IndexSlot);
    if (!std::has_single_bit(slots) || bytes > hot_.map.bytes() || header_.entries > slots / 2 ||
        TRY(storage_.memory().BackedBytes(hot_.map.start(), bytes)) != bytes ||
        TRY(storage_.memory().BackedBytes(hot_.map.start(), hot_.map.bytes())) != bytes) {
      return false;
    }
    std::vector<IndexSlot> index(slots);
    TRY(storage_.memory().Read(hot_.map.start(), index.data(), bytes));
    const auto used = [](IndexSlot slot) { return slot.line != 0; };
    if (std::count_if(index.begin(), index.end(), used) != header_.entries) return false;
    return std::all_of(seen_.begin(), seen_.end(), [&](IndexSlot entry) {
      uint32_t at = entry.hash & (slots - 1);
      while (used(entry) && used(index[at]) && index[at].line != entry.line)
        at = (at + 1) & (slots - 1);
      return !used(entry) || (used(index[at]) && index[at].hash == entry.hash);
    });
  }

  Status RebuildIndex() {
    Transaction transaction(storage_.journals());
    TRY(storage_.DropPartition(transaction, TRY(EditHot(transaction, number_))->map));
    TRY(transaction.Commit());
    // Without an index a directory is slow, but whole.
    const Result<bool> staged = DirectoryEditor(storage_, transaction, number_).StageGrowth({});
    if (staged.ok()) Ignore(transaction.Commit());
    return {};
  }

  Survey& survey_;
  Storage& storage_;
  const InodeNumber number_;
  InodeHot hot_{};
  DirectoryHeader header_{};
  std::vector<bool> in_use_;
  std::vector<IndexSlot> seen_;  // the sound entries, as a hash table
  std::string name_;
  std::vector<uint32_t> chain_;
  uint32_t named_losses_ = 0;
};

}  // namespace

Status MendDirectory(Survey& survey, InodeNumber number, AdmitEntry admit) {
  return DirectoryCheck(survey, number).Run(admit);
}

Status ScanEntries(const Storage& storage, InodeNumber directory,
                   FunctionRef<void(const DirectoryLine&, uint32_t)> visit) {
  const Partition partition =
      TRY(storage.memory().Load<InodeHot>(InodeAddress(directory))).partition;
  if (!partition.exists() || !partition.valid()) return {};
  DirectoryHeader header{};
  TRY(storage.memory().Read(partition.start(), &header, sizeof(header)));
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
