#ifndef ULIBFS_NAMES_DIRECTORY_H_
#define ULIBFS_NAMES_DIRECTORY_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/names/directory_index.h"
#include "ulibfs/names/directory_lines.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

uint32_t HashName(const Superblock& superblock, std::string_view name);

// A header that passes this check is safe to compute addresses from.
inline Status CheckHeader(const Storage& storage, const InodeHot& hot,
                          const DirectoryHeader& header) {
  if (hot.data_end <= hot.partition.bytes() && hot.data_end % kPageBytes == 0 &&
      header.used_lines * kLineBytes <= hot.data_end && header.entries < header.used_lines &&
      IndexShape(header).Suits(storage.layout(), hot)) [[likely]] {
    return {};
  }
  return Damaged("a directory has a bad header");
}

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
  // Visits the entries from there on, at less cost for each.
  using Visit = FunctionRef<Scanning(DirectoryEntry entry, uint8_t type, std::string_view name)>;
  Status ForEach(uint64_t line, Visit visit) const;

 private:
  Result<DirectoryHeader> HeaderForLookup() const;
  Result<DirectoryLine> Line(const DirectoryHeader& header, uint32_t line) const;
  Result<bool> IsInHole(const DirectoryHeader& header, uint32_t line) const;
  bool IsSound(const DirectoryLine& first) const;
  Result<ListedEntry> Gather(const DirectoryHeader& header, uint32_t line,
                             DirectoryLine part) const;
  Result<DirectoryEntry> Match(const DirectoryHeader& header, uint32_t line,
                               std::string_view name) const;
  Result<DirectoryEntry> FindInIndex(const DirectoryHeader& header, std::string_view name,
                                     uint32_t hash) const;
  Result<DirectoryEntry> FindInLines(const DirectoryHeader& header, std::string_view name,
                                     uint32_t hash) const;

  const Storage& storage_;
  const InodeHot& hot_;
};

// Changes a directory within a transaction that has its lock, and sets its times.
class DirectoryEditor {
 public:
  DirectoryEditor(Storage& storage, Transaction& transaction, InodeNumber directory)
      : storage_(storage),
        transaction_(transaction),
        directory_(directory),
        lines_(storage, transaction, directory),
        index_(storage, transaction, directory) {}

  // These two grow or shrink the directory in steps, and commit each. So they come before the
  // caller's other changes, and PrepareRemove comes first. No entry moves.
  Status PrepareInsert(std::string_view name);
  Status PrepareRemove();

  // Requires PrepareInsert of this name, and that the directory has not changed since.
  Status Insert(std::string_view name, InodeNumber inode, uint32_t mode);
  // Points an entry at another inode.
  Status Retarget(uint32_t line, InodeNumber inode, uint32_t mode);
  // Requires PrepareRemove. Neither needs space. The last entry takes all but one page with it.
  Status Remove(uint32_t line);

 private:
  Result<InodeHot*> UpdateTimes();
  Status RepeatIndexShape(const InodeHot& before);
  template <typename Stage>
  Status CommitSteps(const Stage& stage);

  Storage& storage_;
  Transaction& transaction_;
  const InodeNumber directory_;
  LineAllocator lines_;
  IndexEditor index_;
  uint32_t hash_ = 0;  // of the name to insert
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_DIRECTORY_H_
