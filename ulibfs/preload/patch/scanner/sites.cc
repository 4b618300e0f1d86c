#include "ulibfs/preload/patch/scanner/sites.h"

#include <algorithm>
#include <map>

#include "ulibfs/preload/patch/entry.h"
#include "ulibfs/preload/patch/scanner/unwind_table.h"
#include "ulibfs/preload/patch/scanner/window.h"

namespace mssdfs::preload {
namespace {

struct Function {
  AddressRange range;
  std::set<AddressRange> pieces;  // see Flow
  std::vector<uint64_t> calls;
};

// By their first addresses.
using Functions = std::map<uint64_t, Function>;

// For code that no function is known to hold, a load of a call's number that runs to the two bytes
// at `pair` shows that they are an instruction. Returns that run.
std::optional<AddressRange> RunTo(const ElfImage& image, uint64_t pair) {
  constexpr uint64_t kLongestRun = 64;
  for (uint64_t load = pair - 1; pair - load <= kLongestRun; load--) {
    const std::string_view code = image.From(load);
    if (!code.starts_with("\xb8") && !code.starts_with("\x48\xc7\xc0")) continue;  // mov $N, %eax
    std::optional<Instruction> next = Decode(image, load);
    if (!next || !next->move || next->move->constant >= MSSDFS_CALL_LIMIT) continue;
    while (next && next->address < pair && next->goes_on()) next = Decode(image, next->end());
    if (next && next->address == pair) return AddressRange{load, next->end()};
  }
  return std::nullopt;
}

// The code in which the two bytes at `pair` are an instruction, if they are one. `decoded_to` is
// how far the decoding got for the pairs before it.
std::optional<AddressRange> CodeAround(const ElfImage& image, uint64_t pair, uint64_t& decoded_to) {
  const std::optional<AddressRange> function = FunctionAround(image, pair);
  // The return from a signal is described from one byte before its start, and would decode wrongly.
  constexpr std::string_view kSignalReturn("\x48\xc7\xc0\x0f\0\0\0\x0f\x05", 9);
  if (!function || image.From(function->first + 1).starts_with(kSignalReturn)) {
    return RunTo(image, pair);
  }
  for (decoded_to = std::max(decoded_to, function->first); decoded_to < pair;) {
    const size_t bytes = LengthAt(image, decoded_to);
    if (bytes == 0) return RunTo(image, pair);
    decoded_to += bytes;
  }
  return decoded_to == pair ? function : std::nullopt;
}

Functions FindCallers(const ElfImage& image, const ElfImage::Segment& code) {
  Functions callers;
  uint64_t decoded_to = 0;
  for (size_t at = 0; (at = code.bytes.find(kSyscallBytes, at)) != std::string_view::npos; at++) {
    const uint64_t pair = code.address + at;
    const std::optional<AddressRange> range = CodeAround(image, pair, decoded_to);
    if (!range) continue;
    Function& caller = callers[range->first];
    caller.range = *range;
    caller.pieces = {*range};
    caller.calls.push_back(pair);
  }
  return callers;
}

// Where the bytes at `at` would jump, if they were an instruction. 0 if nowhere.
uint64_t ApparentTarget(const ElfImage::Segment& code, size_t at) {
  const auto byte = [&](size_t index) { return static_cast<uint8_t>(code.bytes[at + index]); };
  if (byte(0) == 0xeb || (byte(0) & 0xf0) == 0x70) {
    return code.address + at + 2 + static_cast<int8_t>(byte(1));
  }
  const size_t field = byte(0) == 0xe9 ? 1 : byte(0) == 0x0f && (byte(1) & 0xf0) == 0x80 ? 2 : 0;
  int32_t distance = 0;
  if (field == 0 || at + field + sizeof(distance) > code.bytes.size()) return 0;
  std::memcpy(&distance, &code.bytes[at + field], sizeof(distance));
  return code.address + at + field + sizeof(distance) + distance;
}

// Decoding the whole file would take seconds. A function that only seems to jump does no harm.
void AddThoseThatJumpIn(const ElfImage& image, const ElfImage::Segment& code, Functions& callers) {
  for (size_t at = 0; at + 1 < code.bytes.size(); at++) {
    const uint64_t target = ApparentTarget(code, at);
    if (target == 0) continue;
    const auto next = callers.lower_bound(target);
    if (next == callers.begin()) continue;
    Function& caller = std::prev(next)->second;
    if (!caller.range.Holds(target) || caller.range.Holds(code.address + at)) continue;
    if (const auto source = FunctionAround(image, code.address + at)) caller.pieces.insert(*source);
  }
}

}  // namespace

std::vector<FoundSite> FindSites(const ElfImage& image) {
  std::vector<FoundSite> found;
  for (const ElfImage::Segment& code : image.segments()) {
    if ((code.flags & PF_X) == 0) continue;
    Functions callers = FindCallers(image, code);
    if (!callers.empty()) AddThoseThatJumpIn(image, code, callers);
    uint64_t free_from = 0;
    for (auto& [entry, caller] : callers) {
      std::optional<Flow> flow(std::in_place, image, entry, caller.pieces);
      // A piece that overlaps the function can put the decoder out of step.
      if (!std::ranges::all_of(caller.calls, [&](uint64_t at) { return !!flow->StepAt(at); })) {
        flow.emplace(image, entry, std::set{caller.range});
      }
      for (const uint64_t call : caller.calls) {
        const size_t index = flow->StepAt(call).value();
        const Site site = DescribeSite(image, *flow, index, free_from);
        free_from = site.offset + site.bytes;
        found.push_back({site, flow->steps()[index].before[kR10]});
      }
    }
  }
  return found;
}

}  // namespace mssdfs::preload
