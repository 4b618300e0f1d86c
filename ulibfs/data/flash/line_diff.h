#ifndef ULIBFS_DATA_FLASH_LINE_DIFF_H_
#define ULIBFS_DATA_FLASH_LINE_DIFF_H_

#include <cstddef>
#include <cstdint>
#include <span>

namespace mssdfs {

// Compares two 4 KiB pages, which need no alignment. Bit N is set if their Nth 64-byte lines
// differ.
uint64_t ChangedLines(const std::byte* a, const std::byte* b);

// The ways of doing that, the fastest first. ChangedLines takes the first that the CPU has.
struct DiffKernel {
  const char* name;
  bool supported;
  uint64_t (*changed_lines)(const std::byte* a, const std::byte* b);
};
std::span<const DiffKernel> DiffKernels();

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FLASH_LINE_DIFF_H_
