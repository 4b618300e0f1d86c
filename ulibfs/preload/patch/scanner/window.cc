#include "ulibfs/preload/patch/scanner/window.h"

#include <span>

#include "ulibfs/preload/patch/cancellable_function.h"

namespace mssdfs::preload {
namespace {

using Steps = std::span<const Flow::Step>;

// An unwinder takes a stub for the end of its call, which is true only if the stack stays put.
enum class StackChanges { kRefused, kAllowed };

bool CanMove(const Instruction& instruction, bool after_call, StackChanges stack) {
  if ((instruction.written >> kRsp & 1) != 0 && stack == StackChanges::kRefused) return false;
  switch (instruction.kind) {
    case Instruction::kPlain:
    case Instruction::kPadding:
      return true;
    case Instruction::kBranch:
    case Instruction::kJump:
      return instruction.relative_at != 0;
    case Instruction::kReturn:
      return after_call;
    default:
      return false;
  }
}

// Fills in `site` if `steps`, of which number `call` is the call, will do as its window.
bool TryWindow(const ElfImage& image, Steps steps, size_t call, StackChanges stack, Site& site) {
  const uint64_t first = steps.front().instruction.address;
  const uint64_t bytes = steps.back().instruction.end() - first;
  if (bytes < kJumpBytes || bytes > Site::kLongestWindow) return false;
  uint64_t relative_at = 0;
  for (size_t i = 0; i < steps.size(); i++) {
    const Instruction& instruction = steps[i].instruction;
    if (i != 0 && steps[i].is_target) return false;
    if (i != call && !CanMove(instruction, i > call, stack)) return false;
    if (instruction.relative_at == 0) continue;
    if (relative_at != 0) return false;
    relative_at = instruction.address - first + instruction.relative_at;
  }
  site.form = Site::kWindow;
  site.offset = image.OffsetOf(first);
  site.bytes = bytes;
  site.syscall_at = steps[call].instruction.end() - kSyscallBytes.size() - first;
  site.relative_at = relative_at;
  return true;
}

// A jump that fits before the call is best: the call and what follows it then stay where they are.
bool ChooseWindow(const ElfImage& image, Steps steps, size_t index, uint64_t free_from,
                  Site& site) {
  const uint64_t call = steps[index].instruction.address;
  const auto attempt = [&](size_t before, size_t after, StackChanges stack) {
    return before <= index && index + after < steps.size() &&
           image.OffsetOf(steps[index - before].instruction.address) >= free_from &&
           TryWindow(image, steps.subspan(index - before, before + 1 + after), before, stack, site);
  };
  for (const StackChanges stack : {StackChanges::kRefused, StackChanges::kAllowed}) {
    for (size_t before = 1; before <= std::min(index, kJumpBytes); before++) {
      const bool fits = call - steps[index - before].instruction.address >= kJumpBytes;
      if (fits && attempt(before, 0, stack)) return true;
    }
    for (size_t after = 0; after < kJumpBytes; after++) {
      for (size_t before = 0; before < kJumpBytes; before++) {
        if (attempt(before, after, stack)) return true;
      }
    }
  }
  return false;
}

bool IsLoadedStraightBefore(Steps steps, size_t index) {
  for (int wanted = kRax; index != 0 && !steps[index].is_target;) {
    const Instruction& instruction = steps[--index].instruction;
    if ((instruction.written >> wanted & 1) == 0) continue;
    if (!instruction.move) return false;
    if (!instruction.move->from) return true;
    wanted = *instruction.move->from;
  }
  return false;
}

}  // namespace

Site DescribeSite(const ElfImage& image, const Flow& flow, size_t index, uint64_t free_from) {
  const Flow::Step& step = flow.steps()[index];
  const uint64_t call = step.instruction.end() - kSyscallBytes.size();
  Site site{};
  const std::optional<uint32_t> number = step.before[kRax];
  site.number = number && *number <= INT16_MAX ? static_cast<int16_t>(*number) : kUnknownNumber;
  site.straight = site.number != kUnknownNumber && IsLoadedStraightBefore(flow.steps(), index);
  if (CancellableFunction::Starts(image.From(call - CancellableFunction::kSyscallAt))) {
    site.form = Site::kCancellable;
    site.offset = image.OffsetOf(call - CancellableFunction::kSyscallAt);
    site.bytes = CancellableFunction::kRestAt;
  } else if (!ChooseWindow(image, flow.steps(), index, free_from, site)) {
    site.form = Site::kNoRoom;
    site.offset = image.OffsetOf(call);
    site.bytes = kSyscallBytes.size();
  }
  image.From(call - (image.OffsetOf(call) - site.offset)).copy(site.code.data(), site.bytes);
  return site;
}

}  // namespace mssdfs::preload
