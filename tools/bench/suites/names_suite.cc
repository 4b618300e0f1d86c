// Calls on names, in directories of a thousand to a million entries.
#include <fmt/core.h>

#include "tools/bench/fixtures/directory_life.h"

namespace mssdfs::bench {

std::vector<Case> PrepareNames(const Settings& settings) {
  std::vector<uint64_t> sizes{1000, 10'000, 100'000, 1'000'000};
  // A peer's create takes a third of a millisecond under emulation.
  if (!GuestAccelerator().empty()) sizes = {1000, 10'000};
  if (settings.quick) sizes = {30, 300};
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind == TargetSpec::Kind::kLimit) continue;
    const auto workspace = MakeWorkspace(
        target, Workspace::Sizing::InMemory(target, sizes.back() * DirectoryLife::kBytesPerEntry));
    std::vector<Case>& cases = by_target.emplace_back();
    std::vector<std::shared_ptr<DirectoryLife>> lives;
    lives.reserve(sizes.size());
    for (const uint64_t size : sizes)
      lives.push_back(std::make_shared<DirectoryLife>(workspace, size, sizes.back() / 10));
    for (const char* call : DirectoryLife::kCalls) {
      for (size_t i = 0; i < sizes.size(); i++) {
        Case& each = cases.emplace_back(lives[i]->CaseOf(call));
        each.name = {fmt::format("{}-{}", call, sizes[i]), target.name};
        if (target.kind != TargetSpec::Kind::kMssdfs) {
          each.peer = {each.name.workload, PeerTarget(settings, target)};
        } else if (i > 0) {
          each.peer = {fmt::format("{}-{}", call, sizes[i - 1]), target.name};
        }
      }
    }
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
