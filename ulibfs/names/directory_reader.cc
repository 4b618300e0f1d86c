#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstring>

#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

// A damaged line counts, so that it is reported.
bool StartsEntry(const DirectoryLine& line) {
  return line.kind != DirectoryLine::kFree && line.kind != DirectoryLine::kMoreName;
}

}  // namespace

uint32_t HashName(const Superblock& superblock, std::string_view name) {
  return static_cast<uint32_t>(
      XXH3_64bits_withSeed(name.data(), name.size(), superblock.hash_seed));
}

Result<DirectoryHeader> DirectoryReader::Header() const {
  if (hot_.data_end == 0) return DirectoryHeader{};
  const auto header = TRY(storage_.memory().Load<DirectoryHeader>(LineAddress(hot_, 0)));
  TRY(CheckHeader(storage_, hot_, header));
  return header;
}

// The index names only lines that are in use, so the inode has all that a lookup in it needs.
Result<DirectoryHeader> DirectoryReader::HeaderForLookup() const {
  const uint64_t shape = hot_.first_block.word;
  if (shape == 0 || !storage_.layout().has_groups) return Header();
  DirectoryHeader header{};
  header.entries = 1;
  header.used_lines = static_cast<uint32_t>(hot_.data_end / kLineBytes);
  header.index_slots = static_cast<uint32_t>(shape);
  header.index_parts = static_cast<uint32_t>(shape >> 32);
  TRY(CheckHeader(storage_, hot_, header));
  return header;
}

Result<DirectoryLine> DirectoryReader::Line(const DirectoryHeader& header, uint32_t line) const {
  if (line == 0 || line >= header.used_lines) return kBadDirectoryEntry;
  return storage_.memory().Load<DirectoryLine>(LineAddress(hot_, line));
}

// A page loses its memory after the commit that releases it, and gets it before the commit that
// fills it. So a scan may have read another owner's bytes, and asks this after it has read them.
Result<bool> DirectoryReader::IsInHole(const DirectoryHeader& header, uint32_t line) const {
  if (!HasHoles(hot_) || line < kLinesPerPage) return false;
  if (line / kLinesPerPage == header.filling_page) return true;
  return TRY(NextStoredLines(storage_.memory(), hot_, Interval::Of(line, 1))).empty();
}

bool DirectoryReader::IsSound(const DirectoryLine& first) const {
  return first.kind == DirectoryLine::kEntry && first.name_bytes != 0 &&
         storage_.inodes().InRange(first.inode);
}

Result<ListedEntry> DirectoryReader::Gather(const DirectoryHeader& header, uint32_t line,
                                            DirectoryLine part) const {
  if (!IsSound(part)) return kBadDirectoryEntry;
  ListedEntry entry;
  entry.line = line;
  entry.inode = part.inode;
  entry.type = part.type;
  entry.name_bytes = part.name_bytes;
  for (size_t done = 0;;) {
    std::memcpy(&entry.text[done], part.name.data(), part.name.size());
    done += part.name.size();
    if (done >= entry.name_bytes) return entry;
    part = TRY(Line(header, part.next));
    if (part.kind != DirectoryLine::kMoreName) return kBadDirectoryEntry;
  }
}

Result<DirectoryEntry> DirectoryReader::Match(const DirectoryHeader& header, uint32_t line,
                                              std::string_view name) const {
  DirectoryLine part = TRY(Line(header, line));
  if (part.kind != DirectoryLine::kEntry || part.inode == InodeNumber::kNone)
    return kBadDirectoryEntry;
  if (part.name_bytes != name.size()) return DirectoryEntry{};
  const DirectoryEntry entry{line, part.inode};
  while (std::memcmp(part.name.data(), name.data(), std::min(name.size(), part.name.size())) == 0) {
    if (name.size() <= part.name.size()) return entry;
    name.remove_prefix(part.name.size());
    part = TRY(Line(header, part.next));
  }
  return DirectoryEntry{};
}

Result<DirectoryEntry> DirectoryReader::FindInIndex(const DirectoryHeader& header,
                                                    std::string_view name, uint32_t hash) const {
  constexpr uint64_t kLineSlots = kLineBytes / sizeof(IndexSlot);
  IndexProbe probe = IndexShape(header).ProbeFor(hash);
  // Each load walks the page table, so it takes a line of slots.
  for (uint64_t left = probe.part.size() / kLineSlots + 1; left != 0; left--) {
    const auto slots = TRY(storage_.memory().Load<IndexLine>(
        IndexSlotAddress(hot_, AlignDown(probe.slot, kLineSlots))));
    do {
      const IndexSlot slot = slots.slot[probe.slot % kLineSlots];
      if (slot.line == 0) return DirectoryEntry{};
      if (slot.hash == hash) {
        const DirectoryEntry entry = TRY(Match(header, slot.line, name));
        if (entry.line != 0) return entry;
      }
      probe.Advance();
    } while (probe.slot % kLineSlots != 0);
  }
  if (!storage_.layout().has_groups) return Damaged("a directory's index is full");
  return DirectoryEntry{};
}

Result<DirectoryEntry> DirectoryReader::FindInLines(const DirectoryHeader& header,
                                                    std::string_view name, uint32_t hash) const {
  DirectoryEntry entry;
  const auto compare = [&](uint32_t number, const DirectoryLine& line) -> Result<Scanning> {
    if (line.kind != DirectoryLine::kInHole &&
        (line.hash != hash || line.kind != DirectoryLine::kEntry)) {
      return Scanning::kGoOn;
    }
    const Result<DirectoryEntry> matched = Match(header, number, name);
    if (TRY(IsInHole(header, number))) return Scanning::kGoOn;
    entry = TRY(matched);
    return entry.line != 0 ? Scanning::kStop : Scanning::kGoOn;
  };
  TRY(ForEachLine(storage_.memory(), hot_, {1, header.used_lines}, compare));
  return entry;
}

[[gnu::flatten]] Result<DirectoryEntry> DirectoryReader::Find(std::string_view name) const {
  const DirectoryHeader header = TRY(HeaderForLookup());
  if (header.entries == 0) return DirectoryEntry{};
  const uint32_t hash = HashName(storage_.superblock(), name);
  return header.index_slots != 0 ? FindInIndex(header, name, hash)
                                 : FindInLines(header, name, hash);
}

Result<ListedEntry> DirectoryReader::Next(uint64_t line) const {
  const DirectoryHeader header = TRY(Header());
  for (line = std::max<uint64_t>(line, 1); line < header.used_lines;) {
    const auto first = TRY(storage_.memory().LoadOrZero<DirectoryLine>(LineAddress(hot_, line)));
    if (!StartsEntry(first)) {
      line++;
      continue;
    }
    const auto number = static_cast<uint32_t>(line);
    // A directory without holes need not copy the entry twice.
    if (!HasHoles(hot_)) return Gather(header, number, first);
    Result<ListedEntry> entry = Gather(header, number, first);
    if (!TRY(IsInHole(header, number))) return entry;
    const Interval run = TRY(NextStoredLines(
        storage_.memory(), hot_, {AlignUp(line + 1, kLinesPerPage), header.used_lines}));
    // The page of the last line is always stored.
    if (run.empty()) return kBadDirectoryEntry;
    line = run.begin;
  }
  return ListedEntry{};
}

[[gnu::flatten]] Status DirectoryReader::ForEach(uint64_t line, Visit visit) const {
  // Each line of a directory with holes must be vouched for after it has been read.
  while (HasHoles(hot_)) {
    const ListedEntry entry = TRY(Next(line));
    if (entry.line == 0 || visit(entry, entry.type, entry.name()) == Scanning::kStop) return {};
    line = entry.line + 1;
  }
  const DirectoryHeader header = TRY(Header());
  const auto gather = [&](uint32_t number, const DirectoryLine& first) -> Result<Scanning> {
    if (!StartsEntry(first)) return Scanning::kGoOn;
    if (first.name_bytes <= first.name.size() && IsSound(first)) [[likely]] {
      return visit({number, first.inode}, first.type, {first.name.data(), first.name_bytes});
    }
    const Result<ListedEntry> entry = Gather(header, number, first);
    if (!entry.ok()) return entry.error();
    return visit(*entry, entry->type, entry->name());
  };
  return ForEachLine(storage_.memory(), hot_, {std::max<uint64_t>(line, 1), header.used_lines},
                     gather);
}

}  // namespace mssdfs
