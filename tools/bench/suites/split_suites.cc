// Unaligned random writes, each durable: which path they take, and what that costs.
#include <fmt/core.h>

#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/suite.h"

namespace mssdfs::bench {
namespace {

using Kind = TargetSpec::Kind;

uint64_t ZoneBytes(const Settings& settings) { return (settings.quick ? 16 : 128) * kMiB; }

TargetSpec WithSplit(const TargetSpec& target, const char* split) {
  const char* comma = target.mount_options.empty() ? "" : ",";
  const std::string options = fmt::format("{}{}split={}", target.mount_options, comma, split);
  return {"mssdfs:" + options, Kind::kMssdfs, options, 0, target.sim};
}

const TargetSpec* FirstMssdfs(const Settings& settings) {
  const auto found = std::ranges::find(settings.targets, Kind::kMssdfs, &TargetSpec::kind);
  return found == settings.targets.end() ? nullptr : &*found;
}

enum class Phases { kWithout, kWith };

// A case for each size of write, all on one file. Phases add one whose size keeps changing.
std::vector<Case> CasesOn(const Settings& settings, const TargetSpec& target,
                          const std::string& suffix, const std::shared_ptr<LargeFile>& file,
                          Phases phases = Phases::kWithout) {
  const auto writes = std::make_shared<UnalignedWrites>(file);
  std::vector<Case> cases;
  const auto add = [&](const char* name, uint64_t bytes, const std::function<void()>& operation) {
    const auto run = [=](benchmark::State& state) {
      TimeSteadily(state, settings, writes->file(), operation);
    };
    cases.push_back({.name = {fmt::format("write-{}{}", name, suffix), target.name},
                     .run = run,
                     .bytes_per_operation = bytes,
                     .durability = file->durability(),
                     .once = true});
  };
  for (const WriteSizes& sizes : kWriteSizes) {
    add(sizes.name, sizes.mean(), [writes, sizes] { writes->Write(sizes); });
  }
  constexpr uint64_t kPhaseBytes = 2 * kMiB;
  if (phases == Phases::kWithout) return cases;
  add("phases", kPhaseBytes * kWriteSizes.size(), [writes] {
    for (const WriteSizes& sizes : kWriteSizes) {
      for (uint64_t i = 0; i < kPhaseBytes / sizes.mean(); i++) writes->Write(sizes);
    }
  });
  return cases;
}

}  // namespace

std::vector<Case> PrepareShare(const Settings& settings) {
  if (FirstMssdfs(settings) == nullptr) return {};
  const TargetSpec target = WithSplit(*FirstMssdfs(settings), "64K");
  const uint64_t bytes = std::max(LargeFile::UsualBytes(settings), 32 * kMiB);
  Workspace::Sizing sizing = Workspace::Sizing::InMemory(target, bytes);
  sizing.any_volume = false;
  return CasesOn(settings, target, "", LargeFile::Make(MakeWorkspace(target, sizing), bytes));
}

std::vector<Case> PrepareSpill(const Settings& settings) {
  std::vector<Case> all;
  for (const uint64_t times : {5, 10}) {
    std::vector<std::vector<Case>> by_target;
    for (const TargetSpec& target : settings.targets) {
      const uint64_t zone = ZoneBytes(settings);
      by_target.push_back(CasesOn(settings, target, fmt::format("-{}x", times),
                                  LargeFile::MakeSpilling(target, times * zone, zone)));
    }
    std::ranges::move(ByWorkload(by_target), std::back_inserter(all));
  }
  // A file system of the kernel's is the peer here, if there is one.
  std::string peer = PeerTarget(settings);
  for (const TargetSpec& target : settings.targets) {
    if (target.kind == Kind::kDirectory || target.kind == Kind::kGuestPeer) peer = target.name;
  }
  for (Case& each : all) each.peer = {each.name.workload, peer};
  return all;
}

std::vector<Case> PrepareAdaptive(const Settings& settings) {
  if (FirstMssdfs(settings) == nullptr) return {};
  std::vector<TargetSpec> targets;
  std::vector<std::string> fixed;
  for (const char* split : {"adaptive", "4K", "16K", "64K", "256K", "1M"}) {
    if (settings.quick && targets.size() == 2) break;
    targets.push_back(WithSplit(*FirstMssdfs(settings), split));
    if (targets.size() > 1) fixed.push_back(targets.back().name);
  }
  const uint64_t zone = ZoneBytes(settings);
  std::vector<Case> all;
  // The memory zone has room for all of the data, then for a fifth, then for a tenth.
  for (const auto& [suffix, bytes, memory] :
       {std::tuple{"-fits", zone, 2 * zone}, {"-5x", 5 * zone, zone}, {"-10x", 10 * zone, zone}}) {
    std::vector<std::vector<Case>> by_target;
    by_target.reserve(targets.size());
    for (const TargetSpec& target : targets) {
      by_target.push_back(CasesOn(settings, target, suffix,
                                  LargeFile::MakeSpilling(target, bytes, memory), Phases::kWith));
    }
    for (Case& adaptive : by_target.front()) adaptive.rivals = fixed;
    std::ranges::move(ByWorkload(by_target), std::back_inserter(all));
  }
  return all;
}

}  // namespace mssdfs::bench
