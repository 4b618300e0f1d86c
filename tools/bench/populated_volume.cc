#include "tools/bench/populated_volume.h"

#include <fmt/core.h>

#include "tools/sizes.h"

namespace mssdfs::bench {
namespace {

constexpr uint64_t kFilesPerDirectory = 1000;
constexpr uint64_t kMemoryPerFile = 640;

}  // namespace

PopulatedVolume::PopulatedVolume(uint64_t files, std::string mount_options)
    : scratch_(files * kMemoryPerFile + 16 * kMiB, 16 * kMiB),
      mount_options_(std::move(mount_options)) {
  const MountedVolume volume = Mount();
  const std::string content(kKiB, 'x');
  for (uint64_t file = 0; file < files; file++) {
    const std::string directory = std::to_string(file / kFilesPerDirectory);
    if (file % kFilesPerDirectory == 0)
      Checked(ulibfs_mkdir(volume.get(), directory.c_str(), 0755));
    const std::string name = fmt::format("{}/file-{}", directory, file);
    const auto fd = static_cast<int>(Checked(ulibfs_creat(volume.get(), name.c_str(), 0644)));
    if (file % 16 == 0) Checked(ulibfs_write(volume.get(), fd, content.data(), content.size()));
    Checked(ulibfs_close(volume.get(), fd));
  }
  info_ = InfoOf(volume);
}

std::vector<Case> AtTwoSizes(const Settings& settings, const std::string& stem,
                             Seconds (*time)(const PopulatedVolume&)) {
  const uint64_t fewer = settings.quick ? 1000 : 100'000;
  const auto workload = [&](uint64_t files) { return fmt::format("{}-{}", stem, files); };
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    for (const uint64_t files : {fewer, 10 * fewer}) {
      const auto volume = std::make_shared<PopulatedVolume>(files, target.mount_options);
      const auto run = [volume, time](benchmark::State& state) {
        while (state.KeepRunning()) state.SetIterationTime(time(*volume).count());
      };
      cases.push_back({.name = {workload(files), target.name},
                       .run = run,
                       .peer = {workload(fewer), target.name},
                       .durability = volume->info().durability,
                       .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
