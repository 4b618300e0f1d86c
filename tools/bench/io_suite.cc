// Small reads and appends, where a file system's own cost shows most.
#include "tools/bench/large_file.h"
#include "tools/sizes.h"

namespace mssdfs::bench {
namespace {

constexpr uint64_t kBytes = 4 * kKiB;

auto RandomReads(const std::shared_ptr<LargeFile>& file) {
  return [file, offsets = RandomOffsets(*file, kBytes)](benchmark::State& state) mutable {
    const Buffer buffer(kBytes);
    while (state.KeepRunning()) file->Read(buffer, offsets.Next());
  };
}

// Getting space is timed. Emptying the file when it has grown to its full size is not.
auto Appends(const std::shared_ptr<LargeFile>& file) {
  return [file, end = file->bytes()](benchmark::State& state) mutable {
    const Buffer buffer(kBytes);
    for (; state.KeepRunning(); end += kBytes) {
      if (end == file->bytes()) {
        state.PauseTiming();
        file->Truncate();
        end = 0;
        state.ResumeTiming();
      }
      file->Write(buffer, end);
    }
  };
}

}  // namespace

std::vector<Case> PrepareIo(const Settings& settings) {
  std::vector<Case> cases;
  const auto add = [&](const char* workload, const auto& make_run) {
    for (const TargetSpec& target : settings.targets) {
      const auto file = LargeFile::Make(settings, target);
      cases.push_back({{workload, target.name},
                       make_run(file),
                       {workload, PeerTarget(settings)},
                       kBytes,
                       file->durability()});
    }
  };
  add("read-4K", RandomReads);
  add("append-4K", Appends);
  return cases;
}

}  // namespace mssdfs::bench
