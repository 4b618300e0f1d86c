#include "ulibfs/preload/patch/scanner/flow.h"

#include <algorithm>
#include <utility>

namespace mssdfs::preload {
namespace {

uint64_t AddressOf(const Flow::Step& step) { return step.instruction.address; }

Flow::Constants ConstantsAfter(const Flow::Step& step) {
  Flow::Constants after = step.before;
  for (int i = 0; i < kRegisterCount; i++) {
    if ((step.instruction.written >> i & 1) != 0) after[i].reset();
  }
  if (const auto& move = step.instruction.move) {
    after[move->to] = move->from ? step.before[*move->from] : move->constant;
  }
  return after;
}

// Keeps what is true of both ways to `step`. Returns whether that is news.
bool Merge(const Flow::Constants& constants, Flow::Step& step) {
  const Flow::Constants earlier = step.before;
  for (int i = 0; i < kRegisterCount; i++) {
    step.before[i] = !step.reached || earlier[i] == constants[i] ? constants[i] : std::nullopt;
  }
  return !std::exchange(step.reached, true) || step.before != earlier;
}

}  // namespace

Flow::Flow(const ElfImage& image, uint64_t entry, const std::set<AddressRange>& pieces) {
  for (const AddressRange& piece : pieces) {
    bool follows = false;
    for (uint64_t at = std::max(piece.first, steps_.empty() ? 0 : steps_.back().instruction.end());
         at < piece.end;) {
      const std::optional<Instruction> instruction = Decode(image, at);
      if (!instruction) break;
      steps_.push_back({*instruction, /*is_target=*/!follows});
      follows = instruction->goes_on() && (follows || instruction->kind != Instruction::kPadding);
      at = instruction->end();
    }
  }
  FindCases(image);
  for (const size_t index : cases_) steps_[index].is_target = true;
  for (const Step& step : steps_) {
    if (step.instruction.target == 0) continue;
    if (const auto index = StepAt(step.instruction.target)) steps_[*index].is_target = true;
  }
  if (const auto index = StepAt(entry)) Spread(*index);
  // The rest is reached in ways that the code does not show, such as by an exception.
  for (size_t i = 0; i < steps_.size(); i++) {
    if (!steps_[i].reached && steps_[i].instruction.kind != Instruction::kPadding) Spread(i);
  }
}

std::optional<size_t> Flow::StepAt(uint64_t address) const {
  const auto found = std::ranges::lower_bound(steps_, address, {}, AddressOf);
  if (found == steps_.end() || AddressOf(*found) != address) return std::nullopt;
  return found - steps_.begin();
}

// Any address that the function mentions may be a label, or a table of distances or of addresses.
void Flow::FindCases(const ElfImage& image) {
  const auto computes = [](const Step& step) {
    return step.instruction.kind == Instruction::kComputedJump;
  };
  if (std::ranges::none_of(steps_, computes)) return;
  const auto add = [this](uint64_t address) {
    const std::optional<size_t> index = StepAt(address);
    if (index) cases_.insert(*index);
    return index.has_value();
  };
  for (const Step& step : steps_) {
    const uint64_t table = step.instruction.mentioned;
    if (table == 0 || add(table)) continue;
    for (uint64_t at = table; add(table + image.Read<int32_t>(at).value_or(0));) at += 4;
    for (uint64_t at = table; add(image.Read<uint64_t>(at).value_or(table));) at += 8;
  }
}

// Follows every way from a step at which nothing is known.
void Flow::Spread(size_t first) {
  Merge({}, steps_[first]);
  for (std::set<size_t> pending = {first}; !pending.empty();) {
    const Step& step = steps_[pending.extract(pending.begin()).value()];
    const Constants after = ConstantsAfter(step);
    const auto reach = [&](std::optional<size_t> next) {
      if (next && Merge(after, steps_[*next])) pending.insert(*next);
    };
    if (step.instruction.goes_on()) reach(StepAt(step.instruction.end()));
    if (step.instruction.target != 0) reach(StepAt(step.instruction.target));
    if (step.instruction.kind == Instruction::kComputedJump) std::ranges::for_each(cases_, reach);
  }
}

}  // namespace mssdfs::preload
