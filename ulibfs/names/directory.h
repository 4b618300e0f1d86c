#ifndef ULIBFS_NAMES_DIRECTORY_H_
#define ULIBFS_NAMES_DIRECTORY_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "ulibfs/format/directory.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

uint32_t HashName(const Superblock& superblock, std::string_view name);

struct DirectoryEntry {
  uint32_t line = 0;  // 0: there is none
  InodeNumber inode = InodeNumber::kNone;
};

struct ListedEntry : DirectoryEntry {
  std::string_view name() const { return {text.data(), name_bytes}; }

  uint8_t type = 0;
  uint8_t name_bytes = 0;
  std::array<char, kMaxNameBytes + DirectoryLine::kNameBytes> text;
};

// Reads a directory as committed. It is safe beside a commit, but the result may then be wrong.
class DirectoryReader {
 public:
  // `hot` is a checked copy of the directory's hot line.
  DirectoryReader(const Storage& storage, const InodeHot& hot) : storage_(storage), hot_(hot) {}

  // Checked against the partitions.
  Result<DirectoryHeader> Header() const;
  Result<DirectoryEntry> Find(std::string_view name) const;
  // The first entry at or after a line.
  Result<ListedEntry> Next(uint64_t line) const;

 private:
  Result<DirectoryLine> Line(const DirectoryHeader& header, uint32_t line) const;
  Result<ListedEntry> Gather(const DirectoryHeader& header, uint32_t line) const;
  Result<DirectoryEntry> Match(const DirectoryHeader& header, uint32_t line,
                               std::string_view name) const;

  const Storage& storage_;
  const InodeHot& hot_;
};

// Changes a directory within a transaction, and sets its times. It never commits.
class DirectoryEditor {
 public:
  DirectoryEditor(Storage& storage, Transaction& transaction, InodeNumber directory)
      : storage_(storage), transaction_(transaction), directory_(directory) {}

  // Stages one step of the growth that inserting `name` needs, or returns false if it needs none.
  // The caller commits each step, so they come before its other changes.
  Result<bool> StageGrowth(std::string_view name);
  Status Insert(std::string_view name, InodeNumber inode, uint32_t mode);
  // Points an entry at another inode.
  Status Retarget(uint32_t line, InodeNumber inode, uint32_t mode);
  // Never needs space. The last entry takes all but one page with it.
  Status Remove(uint32_t line);

 private:
  Result<InodeHot*> UpdateTimes();
  Result<DirectoryLine*> EditLine(const InodeHot& hot, const DirectoryHeader& header,
                                  uint32_t line);
  Status GrowLines(const InodeHot& hot);
  Status BuildIndex(const InodeHot& hot, const DirectoryHeader& header);
  Status AddToIndex(const InodeHot& hot, uint32_t slots, IndexSlot entry);
  Status RemoveFromIndex(const InodeHot& hot, uint32_t slots, IndexSlot entry);

  Storage& storage_;
  Transaction& transaction_;
  const InodeNumber directory_;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_DIRECTORY_H_
