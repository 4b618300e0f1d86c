// What the scanner needs to know of an instruction. Only this speaks to Zydis.
#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_DECODER_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_DECODER_H_

#include "ulibfs/preload/patch/scanner/elf_image.h"

namespace mssdfs::preload {

// The general registers go by their numbers in the instruction set.
inline constexpr int kRegisterCount = 16;
inline constexpr int kRax = 0;
inline constexpr int kRsp = 4;
inline constexpr int kR10 = 10;

struct Instruction {
  enum Kind : uint8_t {
    kPlain,
    kPadding,
    kLanding,  // endbr64
    kSyscall,
    kCall,
    kBranch,
    kJump,
    kComputedJump,
    kReturn,
    kTrap,
  };

  // It sets the low half of a register to a constant, or to that of another register.
  struct Move {
    int to;
    std::optional<int> from;
    uint32_t constant;
  };

  uint64_t end() const { return address + bytes; }
  bool goes_on() const { return kind < kJump; }

  uint64_t address = 0;
  uint8_t bytes = 0;
  Kind kind = kPlain;
  uint8_t relative_at = 0;  // where it has a 32-bit distance from %rip, if not 0
  uint16_t written = 0;     // a bit for each register
  uint64_t target = 0;      // of a branch or a jump
  uint64_t mentioned = 0;   // a fixed address in a memory operand
  std::optional<Move> move;
};

// Empty if the bytes at `address` are no instruction.
std::optional<Instruction> Decode(const ElfImage& image, uint64_t address);
// The same for its length alone, which is several times as fast. 0 if they are none.
size_t LengthAt(const ElfImage& image, uint64_t address);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_DECODER_H_
