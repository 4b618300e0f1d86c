// Decodes the few x86-64 instructions with which a compiler sets up a system call. A whole
// disassembler would be one more library in every program, and slower to load than most run.
#ifndef ULIBFS_PRELOAD_PATCH_INSTRUCTION_H_
#define ULIBFS_PRELOAD_PATCH_INSTRUCTION_H_

#include <cstddef>

namespace mssdfs::preload {

struct Instruction {
  size_t bytes = 0;        // 0 for a branch, and for whatever is not known
  size_t relative_at = 0;  // where it has a 32-bit distance from %rip, if not 0
};

Instruction Decode(const char* code);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_INSTRUCTION_H_
