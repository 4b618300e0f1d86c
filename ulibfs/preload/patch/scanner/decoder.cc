#include "ulibfs/preload/patch/scanner/decoder.h"

#include <Zydis/Zydis.h>

#include <array>
#include <span>

namespace mssdfs::preload {
namespace {

using Operands = std::span<const ZydisDecodedOperand>;

constexpr uint16_t kChangedBySyscall = 0x0803;  // %rax, %rcx and %r11
constexpr uint16_t kChangedByCall = 0x0fc7;     // all that the ABI does not preserve

std::optional<int> GeneralRegister(const ZydisDecodedOperand& operand) {
  if (operand.type != ZYDIS_OPERAND_TYPE_REGISTER) return std::nullopt;
  const ZydisRegister whole =
      ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, operand.reg.value);
  if (ZydisRegisterGetClass(whole) != ZYDIS_REGCLASS_GPR64) return std::nullopt;
  return whole - ZYDIS_REGISTER_RAX;
}

Instruction::Kind KindOf(const ZydisDecodedInstruction& decoded) {
  switch (decoded.mnemonic) {
    case ZYDIS_MNEMONIC_SYSCALL:
      return Instruction::kSyscall;
    case ZYDIS_MNEMONIC_NOP:
      return Instruction::kPadding;
    case ZYDIS_MNEMONIC_ENDBR64:
      return Instruction::kLanding;
    case ZYDIS_MNEMONIC_CALL:
      return Instruction::kCall;
    case ZYDIS_MNEMONIC_RET:
      return Instruction::kReturn;
    case ZYDIS_MNEMONIC_JMP:
      return decoded.raw.imm[0].is_relative != 0 ? Instruction::kJump : Instruction::kComputedJump;
    case ZYDIS_MNEMONIC_HLT:
    case ZYDIS_MNEMONIC_INT3:
    case ZYDIS_MNEMONIC_UD2:
      return Instruction::kTrap;
    default:
      return decoded.raw.imm[0].is_relative != 0 ? Instruction::kBranch : Instruction::kPlain;
  }
}

std::optional<Instruction::Move> MoveOf(ZydisMnemonic mnemonic, Operands operands) {
  if (operands.size() < 2 || operands[0].size < 32) return std::nullopt;
  const std::optional<int> to = GeneralRegister(operands[0]);
  const std::optional<int> from = GeneralRegister(operands[1]);
  if (!to) return std::nullopt;
  if (mnemonic == ZYDIS_MNEMONIC_XOR && from == to) return {{*to, std::nullopt, 0}};
  if (mnemonic != ZYDIS_MNEMONIC_MOV && mnemonic != ZYDIS_MNEMONIC_MOVSXD) return std::nullopt;
  if (from) return {{*to, from, 0}};
  if (operands[1].type != ZYDIS_OPERAND_TYPE_IMMEDIATE) return std::nullopt;
  return {{*to, std::nullopt, static_cast<uint32_t>(operands[1].imm.value.u)}};
}

ZydisDecoder NewDecoder() {
  ZydisDecoder decoder;
  ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
  return decoder;
}

}  // namespace

size_t LengthAt(const ElfImage& image, uint64_t address) {
  ZydisDecoder decoder = NewDecoder();
  ZydisDecoderEnableMode(&decoder, ZYDIS_DECODER_MODE_MINIMAL, ZYAN_TRUE);
  const std::string_view code = image.From(address);
  ZydisDecodedInstruction decoded;
  const ZyanStatus status =
      ZydisDecoderDecodeInstruction(&decoder, nullptr, code.data(), code.size(), &decoded);
  return ZYAN_SUCCESS(status) ? decoded.length : 0;
}

std::optional<Instruction> Decode(const ElfImage& image, uint64_t address) {
  const ZydisDecoder decoder = NewDecoder();
  const std::string_view code = image.From(address);
  ZydisDecodedInstruction decoded;
  std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> all;
  if (ZYAN_FAILED(ZydisDecoderDecodeFull(&decoder, code.data(), code.size(), &decoded, all.data())))
    return std::nullopt;
  const Operands operands(all.data(), decoded.operand_count);

  Instruction instruction;
  instruction.address = address;
  instruction.bytes = decoded.length;
  instruction.kind = KindOf(decoded);
  instruction.move = MoveOf(decoded.mnemonic, operands);
  for (const ZydisDecodedOperand& operand : operands) {
    const std::optional<int> number = GeneralRegister(operand);
    if (number && (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0) {
      instruction.written |= 1U << *number;
    }
    if (operand.type != ZYDIS_OPERAND_TYPE_MEMORY) continue;
    if (operand.mem.base == ZYDIS_REGISTER_RIP) {
      instruction.relative_at = decoded.raw.disp.offset;
      instruction.mentioned = instruction.end() + operand.mem.disp.value;
    } else if (operand.mem.base == ZYDIS_REGISTER_NONE) {
      instruction.mentioned = operand.mem.disp.value;
    }
  }
  if (instruction.kind == Instruction::kSyscall) instruction.written = kChangedBySyscall;
  if (instruction.kind == Instruction::kCall) instruction.written = kChangedByCall;
  if (instruction.kind == Instruction::kBranch || instruction.kind == Instruction::kJump) {
    instruction.target = instruction.end() + decoded.raw.imm[0].value.s;
    if (decoded.raw.imm[0].size == 32) instruction.relative_at = decoded.raw.imm[0].offset;
  }
  return instruction;
}

}  // namespace mssdfs::preload
