// What a large mapping costs a program under `mssdfs run`: its first loads, and each msync.
#include <fcntl.h>

#include <algorithm>
#include <fstream>
#include <memory>
#include <sstream>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/scratch_tree.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/interrupt.h"
#include "tools/common/scratch_volume.h"
#include "tools/common/sizes.h"
#include "tools/common/support_files.h"

namespace mssdfs::bench {
namespace {

// A file for mssdfs-mapping-timer. This process has it neither open nor mounted.
struct FileToMap {
  std::shared_ptr<void> storage;
  Words launcher;  // what comes before a command that is to see the file
  std::string path;
  std::string durability;
};

template <typename Append>
void WriteInPieces(uint64_t bytes, const Append& append) {
  Payloads payloads(kMiB);
  for (uint64_t done = 0; done < bytes; done += kMiB) {
    StopIfInterrupted();
    append(payloads.Next(kMiB));
  }
}

enum class Zone { kMemory, kFlash };

FileToMap MakeFileOnVolume(uint64_t bytes, Zone zone) {
  // Direct pages may take half of the memory zone, and a block zone of 1 MiB keeps them there.
  const auto scratch =
      zone == Zone::kMemory
          ? std::make_shared<ScratchVolume>(2 * bytes + bytes / 8 + 32 * kMiB, kMiB)
          : std::make_shared<ScratchVolume>(64 * kMiB, bytes + bytes / 4 + 16 * kMiB);
  const MountedVolume volume = MountVolume(scratch->path(), "");
  const auto fd =
      static_cast<int>(Checked(ulibfs_open(volume.get(), "/file", O_WRONLY | O_CREAT, 0600)));
  WriteInPieces(bytes, [&](std::span<const std::byte> piece) {
    RequireWhole(Checked(ulibfs_write(volume.get(), fd, piece.data(), piece.size())), piece.size());
  });
  if (zone == Zone::kFlash) Checked(ulibfs_write_back(volume.get(), fd));
  Checked(ulibfs_close(volume.get(), fd));
  const std::string prefix = scratch->path() + "/at";
  return {.storage = scratch,
          .launcher = UnderRun(scratch->path(), prefix),
          .path = prefix + "/file",
          .durability = InfoOf(volume).durability};
}

FileToMap MakeFileInDirectory(uint64_t bytes, const std::string& directory) {
  const auto tree = std::make_shared<ScratchTree>(directory);
  const std::string path = tree->path() + "/file";
  std::ofstream file(path);
  WriteInPieces(bytes, [&](std::span<const std::byte> piece) {
    file.write(reinterpret_cast<const char*>(piece.data()), std::ssize(piece));
    if (!file.flush()) throw Failure("cannot write " + path + ": " + ErrnoText());
  });
  return {.storage = tree, .launcher = {}, .path = path, .durability = ""};
}

Case MappingCase(const FileToMap& file, const std::string& work, const CaseName& name,
                 const CaseName& peer) {
  Words command = file.launcher;
  command.insert(command.end(),
                 {SupportFiles::Find().Require("bin/mssdfs-mapping-timer"), work, file.path});
  const auto run = [storage = file.storage, command](benchmark::State& state) {
    while (state.KeepRunning()) {
      std::istringstream figures(OutputOf(command));
      double seconds = 0;
      if (!(figures >> seconds)) throw Failure("mssdfs-mapping-timer printed no time");
      state.SetIterationTime(seconds);
      if (double bytes = 0; figures >> bytes) state.counters["host_memory_mib"] = bytes / kMiB;
    }
  };
  return {.name = name, .run = run, .peer = peer, .durability = file.durability, .once = true};
}

std::vector<Case> PagedCases(const Settings& settings) {
  const uint64_t bytes = settings.quick ? 16 * kMiB : 4096 * kMiB;
  std::vector<std::vector<Case>> lists;
  for (const TargetSpec& target : settings.targets) {
    if (target.name != "mssdfs" && !HasDirectory(target)) continue;
    const FileToMap file = HasDirectory(target)
                               ? MakeFileInDirectory(bytes, DirectoryOfTarget(target))
                               : MakeFileOnVolume(bytes, Zone::kFlash);
    std::vector<Case>& cases = lists.emplace_back();
    for (const std::string work : {"loads", "msync"}) {
      const std::string workload = "flash-" + work + "-" + ShortSize(bytes);
      cases.push_back(
          MappingCase(file, work, {workload, target.name}, OnFirstDirectory(settings, workload)));
    }
  }
  return ByWorkload(lists);
}

std::vector<Case> DirectCases(const Settings& settings) {
  const uint64_t small = settings.quick ? kMiB : 16 * kMiB;
  const uint64_t large = settings.quick ? 4 * kMiB : 1024 * kMiB;
  std::vector<std::vector<Case>> lists;
  for (const uint64_t bytes : {small, large}) {
    const FileToMap file = MakeFileOnVolume(bytes, Zone::kMemory);
    std::vector<Case>& cases = lists.emplace_back();
    for (const std::string work : {"msync", "msync-used"}) {
      const std::string stem = "direct-" + work + "-";
      cases.push_back(MappingCase(file, work, {stem + ShortSize(bytes), "mssdfs"},
                                  {stem + ShortSize(small), "mssdfs"}));
    }
  }
  return ByWorkload(lists);
}

}  // namespace

std::vector<Case> PrepareMappings(const Settings& settings) {
  std::vector<Case> cases = PagedCases(settings);
  if (HasPlainMssdfs(settings)) std::ranges::move(DirectCases(settings), back_inserter(cases));
  return cases;
}

}  // namespace mssdfs::bench
