// Changes code. Under MemoryDenyWriteExecute no page may be writable and executable, or become
// executable. There the new pages are written to a memfd, and that is mapped in place of the old.
#ifndef ULIBFS_PRELOAD_PATCH_CODE_WRITER_H_
#define ULIBFS_PRELOAD_PATCH_CODE_WRITER_H_

#include <array>
#include <cstddef>
#include <span>

namespace mssdfs::preload {

inline constexpr long kCodePageBytes = 4096;

struct CodeEdit {
  char* at;
  size_t size;
  std::array<char, 16> bytes;
};

// Makes whole pages that have been writable executable instead. Returns whether it could.
bool SealCode(std::span<char> pages);

// The edits are in order, in one mapping, and no thread runs what they replace.
bool EditCode(std::span<const CodeEdit> edits);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_CODE_WRITER_H_
