// Writers to one file on flash, which should wait for the device side by side.
#include <fmt/core.h>

#include <atomic>
#include <exception>

#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/suite.h"
#include "tools/common/thread_team.h"

namespace mssdfs::bench {
namespace {

// An operation is `count` aligned random writes, which the threads divide among them.
Case Writers(const Settings& settings, const TargetSpec& target,
             const std::shared_ptr<LargeFile>& file, const std::string& stem, uint64_t bytes,
             uint64_t count, int threads) {
  const auto run = [=](benchmark::State& state) {
    ThreadTeam team(threads);
    std::vector<std::unique_ptr<Payloads>> payloads(threads);
    for (auto& own : payloads) own = std::make_unique<Payloads>(bytes);
    std::vector<std::exception_ptr> failures(threads);
    std::atomic<uint64_t> seeds = 0;
    const std::function<void(int)> write = [&](int member) {
      std::minstd_rand random(++seeds * 7919);
      try {
        for (uint64_t i = 0; i < count / threads; i++) {
          file->Write(payloads[member]->Next(bytes), random() % (file->bytes() / bytes) * bytes);
        }
      } catch (const std::exception&) {
        failures[member] = std::current_exception();
      }
    };
    TimeSteadily(state, settings, *file, [&] { team.Run(write); });
    for (const std::exception_ptr& failure : failures) {
      if (failure) std::rethrow_exception(failure);
    }
  };
  return {.name = {fmt::format("{}-by-{}", stem, threads), target.name},
          .run = run,
          .peer = {stem + "-by-1", target.name},
          .bytes_per_operation = bytes * count,
          .durability = file->durability(),
          .once = true};
}

}  // namespace

std::vector<Case> PrepareWriters(const Settings& settings) {
  const uint64_t zone = (settings.quick ? 16 : 128) * kMiB;
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const TargetSpec split{target.name, target.kind, "split=64K", 0, target.sim};
    const auto on_flash = LargeFile::MakeSpilling(split, 2 * zone, zone);
    for (const int threads : {1, 2}) {
      cases.push_back(Writers(settings, target, on_flash, "flash-64K", 64 * kKiB, 128, threads));
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
