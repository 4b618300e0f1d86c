#include "ulibfs/preload/patch/instruction.h"

#include <cstdint>
#include <string_view>

namespace mssdfs::preload {
namespace {

bool IsOneOf(uint8_t byte, std::string_view bytes) {
  return bytes.find(static_cast<char>(byte)) != bytes.npos;
}

// Finishes an instruction whose ModRM byte is at `at`.
Instruction WithOperand(const uint8_t* code, size_t at, size_t immediate_bytes) {
  constexpr int kRegister = 3;
  constexpr int kIndexed = 4;
  constexpr int kNoBase = 5;
  const int mode = code[at] >> 6;
  int base = code[at++] & 7;
  if (mode == kRegister) return {at + immediate_bytes};
  if (mode == 0 && base == kNoBase) return {at + 4 + immediate_bytes, at};
  if (base == kIndexed) base = code[at++] & 7;
  if (mode == 1) at += 1;
  if (mode == 2 || (mode == 0 && base == kNoBase)) at += 4;
  return {at + immediate_bytes};
}

}  // namespace

Instruction Decode(const char* code) {
  const auto* bytes = reinterpret_cast<const uint8_t*>(code);
  size_t at = 0;
  const size_t word = bytes[at] == 0x66 ? 2 : 4;
  if (IsOneOf(bytes[at], "\x64\x66\xf3")) at++;  // %fs, operand size, and a vector's form
  const bool wide = (bytes[at] & 0xf8) == 0x48;
  if ((bytes[at] & 0xf0) == 0x40) at++;  // REX
  const uint8_t opcode = bytes[at++];

  if ((opcode & 0xf0) == 0x50) return {at};                      // push, pop
  if ((opcode & 0xf8) == 0xb8) return {at + (wide ? 8 : word)};  // mov of a constant
  const bool arithmetic = opcode < 0x40 && (opcode & 7) < 4;
  // movslq, test, mov, lea
  if (arithmetic || IsOneOf(opcode, "\x63\x84\x85\x88\x89\x8a\x8b\x8d")) {
    return WithOperand(bytes, at, 0);
  }
  // Arithmetic, shifts and stores with a constant.
  if (IsOneOf(opcode, "\x80\x83\xc0\xc1\xc6")) return WithOperand(bytes, at, 1);
  if (IsOneOf(opcode, "\x81\xc7")) return WithOperand(bytes, at, word);
  if (opcode != 0x0f) return {};
  const bool conditional_move = (bytes[at] & 0xf0) == 0x40;
  // Moves of vectors, punpcklqdq, pxor, and moves that widen.
  constexpr std::string_view kOthers =
      "\x10\x11\x28\x29\x6c\x6e\x6f\x7e\x7f\xd6\xef\xb6\xb7\xbe\xbf";
  return conditional_move || IsOneOf(bytes[at], kOthers) ? WithOperand(bytes, at + 1, 0)
                                                         : Instruction{};
}

}  // namespace mssdfs::preload
