// A process's peak resident memory, with the memory zone and the host cache that it has touched.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>

#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"

namespace mssdfs::bench {
namespace {

// Writes a file in order, overwrites some of it at random, and reads all of it at random.
[[noreturn]] void UseAndExit(const std::string& path, const std::string& options,
                             uint64_t bytes) try {
  constexpr uint64_t kPiece = 256 * kKiB;
  MountedVolume volume = MountVolume(path, options);
  const auto fd =
      static_cast<int>(Checked(ulibfs_open(volume.get(), "/", O_RDWR | O_TMPFILE, 0600)));
  Payloads payloads(kPiece);
  std::mt19937_64 random(1);
  const auto write = [&](uint64_t count, uint64_t offset) {
    Checked(ulibfs_pwrite(volume.get(), fd, payloads.Next(count).data(), count,
                          static_cast<off_t>(offset)));
  };
  for (uint64_t at = 0; at < bytes; at += kPiece) write(kPiece, at);
  for (uint64_t at = 0; at < bytes; at += kPiece) write(1000, random() % (bytes - 1000));
  std::vector<std::byte> buffer(kPiece);
  for (uint64_t at = 0; at < bytes; at += kPiece) {
    Checked(ulibfs_pread(volume.get(), fd, buffer.data(), kPiece,
                         static_cast<off_t>(random() % bytes)));
  }
  volume.reset();
  _exit(kExitSuccess);
} catch (const std::exception& error) {
  fmt::print(stderr, "mssdfs bench: {}\n", error.what());
  _exit(kExitFailure);
}

void Measure(benchmark::State& state, const std::string& path, const std::string& options,
             uint64_t bytes) {
  while (state.KeepRunning()) {
    const auto start = std::chrono::steady_clock::now();
    const pid_t child = fork();
    if (child < 0) throw Failure("cannot start a process to measure: " + ErrnoText());
    if (child == 0) UseAndExit(path, options, bytes);
    int status = 0;
    rusage usage{};
    if (TEMP_FAILURE_RETRY(wait4(child, &status, 0, &usage)) != child || status != 0) {
      throw Failure("the process that was to be measured failed");
    }
    state.SetIterationTime(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    state.counters["peak_resident_mib"] = static_cast<double>(usage.ru_maxrss) / 1024;
  }
}

}  // namespace

std::vector<Case> PrepareFootprint(const Settings& settings) {
  constexpr uint64_t kZone = 16 * kMiB;
  const uint64_t smaller = (settings.quick ? 1 : 10) * kZone;
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const auto volume = std::make_shared<ScratchVolume>(kZone, 12 * smaller);
    for (const uint64_t bytes : {smaller, 10 * smaller}) {
      cases.push_back(
          {.name = {fmt::format("data-{}M", bytes / kMiB), target.name},
           .run =
               [=](benchmark::State& state) {
                 Measure(state, volume->path(), target.mount_options, bytes);
               },
           .durability = InfoOf(MountVolume(volume->path(), target.mount_options)).durability,
           .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
