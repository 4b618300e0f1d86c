#include "tools/vm/kernel_log.h"

#include <algorithm>
#include <span>
#include <vector>

namespace mssdfs {
namespace {

constexpr size_t kLinesShown = 60;

constexpr std::string_view kComplaints[] = {
    "WARNING:",     "BUG:",        "kernel BUG",
    "Oops",         "Call Trace:", "general protection fault",
    "Kernel panic", "Bad page",    "blocked for more than"};

std::vector<std::string_view> SplitLines(std::string_view log) {
  std::vector<std::string_view> lines;
  while (!log.empty()) {
    const size_t end = std::min(log.find_first_of("\r\n"), log.size());
    if (end > 0) lines.push_back(log.substr(0, end));
    log.remove_prefix(std::min(end + 1, log.size()));
  }
  return lines;
}

std::string Quote(std::span<const std::string_view> lines) {
  std::string text;
  for (const std::string_view line : lines) text.append("\n  ").append(line);
  return text;
}

bool IsComplaint(std::string_view line) {
  // Advice about the host's processor, under KVM, says nothing of the guest's health.
  if (line.find("RETBleed:") != line.npos || line.find("Spectre") != line.npos ||
      line.find("Speculative") != line.npos) {
    return false;
  }
  return std::ranges::any_of(kComplaints, [line](std::string_view complaint) {
    return line.find(complaint) != line.npos;
  });
}

}  // namespace

std::string FirstKernelComplaint(std::string_view log) {
  const std::vector<std::string_view> lines = SplitLines(log);
  const std::span rest(std::ranges::find_if(lines, IsComplaint), lines.end());
  return Quote(rest.first(std::min(rest.size(), kLinesShown)));
}

std::string KernelLogTail(std::string_view log) {
  const std::vector<std::string_view> lines = SplitLines(log);
  return Quote(std::span(lines).last(std::min(lines.size(), kLinesShown)));
}

}  // namespace mssdfs
