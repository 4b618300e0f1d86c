#ifndef ULIBFS_NAMES_DIRECTORY_LINES_H_
#define ULIBFS_NAMES_DIRECTORY_LINES_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

#include "ulibfs/format/directory.h"
#include "ulibfs/space/storage.h"

// Where a directory's lines are, and which of them a name gets.
namespace mssdfs {

inline const Error kBadDirectoryEntry = Damaged("a directory has a bad entry");

inline VirtualAddress LineAddress(const InodeHot& hot, uint64_t line) {
  return hot.partition.start() + line * kLineBytes;
}
// Whether the directory has given up any page below its end.
inline bool HasHoles(const InodeHot& hot) { return hot.memory_pages * kPageBytes < hot.data_end; }

// Returns the first run of these lines that is in no hole. It is empty if there is none.
Result<Interval> NextStoredLines(const MemoryZone& memory, const InodeHot& hot, Interval lines);

enum class Scanning { kGoOn, kStop };

// Calls visit(number, line), which returns a Result<Scanning>, for those that are in no hole.
template <typename Visit>
Status ForEachLine(const MemoryZone& memory, const InodeHot& hot, Interval lines,
                   const Visit& visit) {
  std::array<DirectoryLine, kLinesPerPage / 2> copy;  // NOLINT(*-member-init)
  while (!lines.empty()) {
    Interval run = HasHoles(hot) ? TRY(NextStoredLines(memory, hot, lines)) : lines;
    if (run.empty()) break;
    lines.begin = run.end;
    while (!run.empty()) {
      const uint64_t count = std::min(run.size(), copy.size() - run.begin % copy.size());
      TRY(memory.ReadMetadata(LineAddress(hot, run.begin), copy.data(), count * kLineBytes));
      for (uint64_t i = 0; i < count; i++, run.begin++) {
        if (TRY(visit(static_cast<uint32_t>(run.begin), copy[i])) == Scanning::kStop) return {};
      }
    }
  }
  return {};
}

// Claims pages of a directory that are in neither zone, and fills them.
Status ClaimAndFill(MemoryZone& memory, Transaction& transaction, VirtualRange range,
                    const void* contents);

// Hands out a directory's lines and takes them back. The transaction has the directory's lock.
//
// Format 1 has a free list. On format 2 a page with no line in use is released instead, unless the
// next name may go there: so the rotor's page stays, and so do the pages from the end on.
class LineAllocator {
 public:
  LineAllocator(Storage& storage, Transaction& transaction, InodeNumber directory)
      : storage_(storage),
        transaction_(transaction),
        directory_(directory),
        has_free_list_(!storage.layout().has_groups) {}

  DirectoryHeader EmptyHeader() const;

  // A directory from format 1 must be counted before any of the calls below. That also releases its
  // empty pages. It commits all but its last step.
  bool NeedsCount(const DirectoryHeader& header) const {
    return header.other_lines == 0 && header.used_lines != 0 && !has_free_list_;
  }
  Status Count(const InodeHot& hot, const DirectoryHeader& header);

  // Chooses lines for a name. If it returns false, it has staged a step of growth instead.
  Result<bool> Choose(const InodeHot& hot, const DirectoryHeader& header, std::string_view name,
                      uint32_t hash);
  // Stores the name in the chosen lines, and returns the first. `entry` has its other fields.
  Result<uint32_t> Take(const InodeHot& hot, DirectoryHeader& header, DirectoryLine entry,
                        std::string_view name);
  // Frees an entry's lines. It needs no space.
  Status Free(InodeHot& hot, DirectoryHeader& header, uint32_t line);

  Result<DirectoryLine*> Edit(const InodeHot& hot, const DirectoryHeader& header, uint32_t line);

 private:
  static constexpr uint32_t kMostLines = DivideUp(kMaxNameBytes, DirectoryLine::kNameBytes);
  enum class Found { kNothing, kLines, kHole };

  Result<DirectoryLine::Kind> KindOf(const InodeHot& hot, uint32_t line) const;
  Status FollowFreeList(const InodeHot& hot, const DirectoryHeader& header);
  Result<bool> SearchPage(const InodeHot& hot, const DirectoryHeader& header, uint32_t from,
                          uint32_t lines);
  Result<Found> TurnRotor(const InodeHot& hot, const DirectoryHeader& header, uint32_t hash);
  Status FillHole(const InodeHot& hot, const DirectoryHeader& header);
  Status Grow(const InodeHot& hot);
  Result<bool> PageIsFree(const InodeHot& hot, const DirectoryHeader& header,
                          uint32_t free_line) const;
  void ReleasePage(InodeHot& hot, uint64_t page);
  Status Shorten(InodeHot& hot, DirectoryHeader& header);

  Storage& storage_;
  Transaction& transaction_;
  const InodeNumber directory_;
  const bool has_free_list_;
  // What Choose has decided.
  std::array<uint32_t, kMostLines> lines_{};
  uint32_t wanted_ = 0;
  uint32_t reused_ = 0;  // the first so many of lines_; the rest are appended
  uint32_t free_line_ = 0;
  uint32_t rotor_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_DIRECTORY_LINES_H_
