#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstring>

#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

const Error kBadEntry = Damaged("a directory has a bad entry");

}  // namespace

uint32_t HashName(const Superblock& superblock, std::string_view name) {
  return static_cast<uint32_t>(
      XXH3_64bits_withSeed(name.data(), name.size(), superblock.hash_seed));
}

Result<DirectoryHeader> DirectoryReader::Header() const {
  if (hot_.data_end == 0) return DirectoryHeader{};
  const Error bad_header = Damaged("a directory has a bad header");
  if (hot_.data_end > hot_.partition.bytes()) return bad_header;
  const auto header = TRY(storage_.memory().Load<DirectoryHeader>(hot_.partition.start()));
  if (header.used_lines * kLineBytes > hot_.data_end || header.entries >= header.used_lines ||
      (header.index_slots & (header.index_slots - 1)) != 0 ||
      header.index_slots * sizeof(IndexSlot) > hot_.map.bytes()) {
    return bad_header;
  }
  return header;
}

Result<DirectoryLine> DirectoryReader::Line(const DirectoryHeader& header, uint32_t line) const {
  if (line == 0 || line >= header.used_lines) return kBadEntry;
  return storage_.memory().Load<DirectoryLine>(hot_.partition.start() + line * kLineBytes);
}

Result<ListedEntry> DirectoryReader::Gather(const DirectoryHeader& header, uint32_t line) const {
  DirectoryLine part = TRY(Line(header, line));
  if (part.kind != DirectoryLine::kEntry || part.name_bytes == 0 ||
      !storage_.inodes().InRange(part.inode)) {
    return kBadEntry;
  }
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
    if (part.kind != DirectoryLine::kMoreName) return kBadEntry;
  }
}

Result<DirectoryEntry> DirectoryReader::Match(const DirectoryHeader& header, uint32_t line,
                                              std::string_view name) const {
  DirectoryLine part = TRY(Line(header, line));
  if (part.kind != DirectoryLine::kEntry || part.inode == InodeNumber::kNone) return kBadEntry;
  if (part.name_bytes != name.size()) return DirectoryEntry{};
  const DirectoryEntry entry{line, part.inode};
  while (std::memcmp(part.name.data(), name.data(), std::min(name.size(), part.name.size())) == 0) {
    if (name.size() <= part.name.size()) return entry;
    name.remove_prefix(part.name.size());
    part = TRY(Line(header, part.next));
  }
  return DirectoryEntry{};
}

[[gnu::flatten]] Result<DirectoryEntry> DirectoryReader::Find(std::string_view name) const {
  const DirectoryHeader header = TRY(Header());
  if (header.entries == 0) return DirectoryEntry{};
  const uint32_t hash = HashName(storage_.superblock(), name);
  for (uint32_t probe = 0; probe < header.index_slots; probe++) {
    const uint64_t at = (hash + probe) & (header.index_slots - 1);
    const auto slot =
        TRY(storage_.memory().Load<IndexSlot>(hot_.map.start() + at * sizeof(IndexSlot)));
    if (slot.line == 0) return DirectoryEntry{};
    if (slot.hash != hash) continue;
    const DirectoryEntry entry = TRY(Match(header, slot.line, name));
    if (entry.line != 0) return entry;
  }
  if (header.index_slots != 0) return Damaged("a directory's index is full");

  // A line's first word holds its kind and its hash.
  struct Tag {
    DirectoryLine::Kind kind;
    std::array<uint8_t, 3> unused;
    uint32_t hash;
  };
  for (uint32_t line = 1; line < header.used_lines; line++) {
    const Tag tag = TRY(storage_.memory().Load<Tag>(hot_.partition.start() + line * kLineBytes));
    if (tag.kind != DirectoryLine::kEntry || tag.hash != hash) continue;
    const DirectoryEntry entry = TRY(Match(header, line, name));
    if (entry.line != 0) return entry;
  }
  return DirectoryEntry{};
}

Result<ListedEntry> DirectoryReader::Next(uint64_t line) const {
  const DirectoryHeader header = TRY(Header());
  for (line = std::max<uint64_t>(line, 1); line < header.used_lines; line++) {
    const auto number = static_cast<uint32_t>(line);
    const DirectoryLine::Kind kind = TRY(Line(header, number)).kind;
    if (kind != DirectoryLine::kFree && kind != DirectoryLine::kMoreName)
      return Gather(header, number);
  }
  return ListedEntry{};
}

}  // namespace mssdfs
