// The slowest appends: those that get memory, or move the file to a larger partition.
#include <algorithm>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/stopwatch.h"

namespace mssdfs::bench {
namespace {

// Times each of `count` appends. The file starts again from nothing whenever it has `file_bytes`.
void TimeAppends(benchmark::State& state, LargeFile& file, uint64_t bytes, uint64_t file_bytes,
                 uint64_t count) {
  const Buffer buffer(bytes);
  std::vector<double> seconds(count);
  while (state.KeepRunning()) {
    double sum = 0;
    for (uint64_t i = 0; i < count; i++) {
      const uint64_t end = i * bytes % file_bytes;
      if (end == 0) file.Truncate();
      sum += seconds[i] = SecondsOf([&] { file.Write(buffer, end); });
    }
    state.SetIterationTime(sum / static_cast<double>(count));
  }
  std::ranges::sort(seconds);
  const double median = seconds[count / 2];
  const double tail = seconds[count - 1 - count / 1000];
  state.counters["p50_us"] = median * 1e6;
  state.counters["p99_us"] = seconds[count - 1 - count / 100] * 1e6;
  state.counters["p999_us"] = tail * 1e6;
  state.counters["max_us"] = seconds.back() * 1e6;
  state.counters["p999_over_p50"] = tail / median;
}

}  // namespace

std::vector<Case> PrepareLatency(const Settings& settings) {
  const uint64_t whole = LargeFile::UsualBytes(settings);
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    const auto file =
        LargeFile::Make(MakeWorkspace(target, Workspace::Sizing::InMemory(target, whole)), whole);
    std::vector<Case>& cases = by_target.emplace_back();
    const auto add = [&](const char* workload, uint64_t bytes, uint64_t file_bytes) {
      const auto run = [=](benchmark::State& state) {
        TimeAppends(state, *file, bytes, file_bytes, whole / (4 * kKiB));
      };
      cases.push_back({{workload, target.name},
                       run,
                       {workload, PeerTarget(settings, target)},
                       bytes,
                       file->durability(),
                       true});
    };
    add("append-4K", 4 * kKiB, whole);
    add("append-128", 128, whole);
    // One append in 256 moves such a file, so moves reach the percentile.
    add("append-4K-to-4M", 4 * kKiB, 4 * kMiB);
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
