// Large transfers in order, which should run at the speed of the device.
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/suite.h"

namespace mssdfs::bench {

std::vector<Case> PrepareStream(const Settings& settings) {
  const uint64_t zone = (settings.quick ? 16 : 128) * kMiB;
  std::vector<Case> cases;
  for (const bool writing : {false, true}) {
    const char* workload = writing ? "write-1M" : "read-1M";
    for (const TargetSpec& target : settings.targets) {
      // Larger than the host cache too, so that every byte read comes from the device.
      const auto file = LargeFile::MakeSpilling(target, 10 * zone, zone);
      if (!writing) file->WriteBack();
      const auto payloads = std::make_shared<Payloads>(kMiB);
      const auto buffer = std::make_shared<Buffer>(kMiB);
      // A pass in order drops what filling the file has left in the cache.
      for (uint64_t at = 0; file->info() && at < file->bytes(); at += kMiB) file->Read(*buffer, at);
      const auto next = std::make_shared<uint64_t>(0);
      const auto step = [=] {
        const uint64_t offset = std::exchange(*next, (*next + kMiB) % file->bytes());
        writing ? file->Write(payloads->Next(kMiB), offset) : file->Read(*buffer, offset);
      };
      cases.push_back(
          {.name = {workload, target.name},
           .run = [=](benchmark::State& state) { TimeSteadily(state, settings, *file, step); },
           .peer = {workload, PeerTarget(settings)},
           .bytes_per_operation = kMiB,
           .durability = file->durability(),
           .once = true});
      if (writing || !file->info()) continue;
      const auto scrub = [=](benchmark::State& state) {
        while (state.KeepRunning()) {
          uint64_t checked = 0;
          settings.meter->Start();
          const double seconds = SecondsOf([&] { checked = file->Scrub(); });
          settings.meter->Stop(DivideUp(checked, kMiB));
          state.SetIterationTime(seconds * kMiB / static_cast<double>(checked));
        }
      };
      cases.push_back({.name = {"scrub-1M", target.name},
                       .run = scrub,
                       .peer = {workload, PeerTarget(settings)},
                       .bytes_per_operation = kMiB,
                       .durability = file->durability(),
                       .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
