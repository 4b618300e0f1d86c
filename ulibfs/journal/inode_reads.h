#ifndef ULIBFS_JOURNAL_INODE_READS_H_
#define ULIBFS_JOURNAL_INODE_READS_H_

#include <cstdint>
#include <optional>
#include <type_traits>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/journal/journal_set.h"

namespace mssdfs {

// Reading what an inode's metadata lock guards, without the lock and without waiting for a holder
// who has stopped. A read may see anything while it runs, and counts only if no commit overlapped.

// While an inode's version stays the same, no commit has changed it. This one equals no other.
inline constexpr uint64_t kNoVersion = 1;

// A read of the inode's own lines alone can also pass an exchange of the file's pages.
enum class ReadScope { kInodeAndContents, kInodeAlone };

// Runs read() once, on the state before or after the commit that is under way, if any. Returns
// whether the result counts.
bool TryReadPastCommit(const JournalSet& journals, InodeNumber inode, FunctionRef<void()> read,
                       ReadScope scope = ReadScope::kInodeAndContents);

// Runs read() until its result counts.
Status ReadPastCommits(const JournalSet& journals, InodeNumber inode, FunctionRef<void()> read,
                       ReadScope scope);

// Returns read(the inode's version), as if no commit ran beside it. These nest.
template <typename Read>
[[gnu::always_inline]] inline auto ReadInode(const JournalSet& journals, InodeNumber inode,
                                             const Read& read,
                                             ReadScope scope = ReadScope::kInodeAndContents)
    -> decltype(read(kNoVersion)) {
  const Sequence& sequence = journals.LockOf(inode).sequence;
  const uint64_t version = sequence.BeginRead();
  if (!Sequence::Changing(version)) [[likely]] {
    auto result = read(version);
    if (sequence.Unchanged(version)) [[likely]] {
      return result;
    }
  }
  std::optional<decltype(read(kNoVersion))> result;
  TRY(ReadPastCommits(
      journals, inode, [&] { result.emplace(read(kNoVersion)); }, scope));
  return *std::move(result);
}

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_INODE_READS_H_
