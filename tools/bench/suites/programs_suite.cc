// Unmodified programs, under `mssdfs run`, on `mssdfs mount`, and on the peers.
#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <memory>
#include <sstream>

#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/scratch_tree.h"
#include "tools/bench/fixtures/server_process.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"

namespace mssdfs::bench {
namespace {

// Each program times itself, and so leaves out its start.
struct Program {
  const char* workload;
  const char* name;
  // `scripts` is a directory of the host's, for its input.
  Words (*command)(const std::string& directory, const std::string& scripts, bool quick);
  double (*seconds_per_operation)(const std::string& output);
  bool spills = false;  // its data is five times the memory zone
};

double NumberAfter(const std::string& text, size_t position) {
  double number = 0;
  if (position > text.size() || !(std::istringstream(text.substr(position)) >> number) ||
      number <= 0) {
    throw Failure("no figure in the program's output: " + text);
  }
  return number;
}

Words FillSync(const std::string& directory, const std::string& /*scripts*/, bool quick) {
  const int writes = quick ? 50 : 5000;
  return {"db_bench", "--benchmarks=fillsync", "--db=" + directory + "/db",
          fmt::format("--num={}", writes * 1000), fmt::format("--writes={}", writes)};
}

Words ReadRandom(const std::string& directory, const std::string& /*scripts*/, bool quick) {
  const int keys = quick ? 500 : 320'000;
  return {"db_bench",
          "--benchmarks=fillseq,flush,readrandom",
          "--db=" + directory + "/db",
          "--value_size=1000",
          "--compression_type=none",
          "--disable_wal",
          fmt::format("--num={}", keys)};
}

// Of the last benchmark.
double DbBenchSeconds(const std::string& output) {
  const size_t colon = output.rfind(':', output.rfind("micros/op"));
  return NumberAfter(output, colon == std::string::npos ? colon : colon + 1) / 1e6;
}

Words Inserts(const std::string& directory, const std::string& scripts, bool quick) {
  const int rows = quick ? 200 : 5000;
  const std::string path = scripts + "/inserts.sql";
  std::ofstream script(path);
  script << "pragma journal_mode=wal; pragma synchronous=full; create table t(k integer primary "
            "key, v);\n"
            "create temp table start as select julianday('now') as day;\n";
  for (int row = 0; row < rows; row++) script << "insert into t(v) values(randomblob(100));\n";
  script << "select '=' || (max(julianday('now') - day, 1e-8) * 86400 / " << rows
         << ") from start;\n";
  return {"sqlite3", "-bail", "-init", "/dev/null", directory + "/db.sqlite", ".read " + path};
}

double InsertSeconds(const std::string& output) {
  return NumberAfter(output, output.find('=') + 1);
}

Words RandomWrites(const std::string& directory, const std::string& /*scripts*/, bool quick) {
  return {"fio",
          "--name=job",
          "--directory=" + directory,
          "--rw=randwrite",
          "--bs=4k",
          "--ioengine=psync",
          "--overwrite=1",
          "--norandommap",
          "--gtod_reduce=1",
          "--time_based",
          "--minimal",
          quick ? "--size=1M" : "--size=256M",
          quick ? "--runtime=20ms" : "--runtime=1"};
}

// The 49th field of the terse report counts the writes in a second.
double WriteSeconds(const std::string& output) {
  size_t position = 0;
  for (int field = 1; field < 49 && position < output.size(); field++)
    position = std::min(output.find(';', position), output.size()) + 1;
  return 1 / NumberAfter(output, position);
}

constexpr Program kPrograms[] = {{"db_bench-fillsync", "db_bench", FillSync, DbBenchSeconds},
                                 {"sqlite-insert", "sqlite3", Inserts, InsertSeconds},
                                 {"fio-write-4K", "fio", RandomWrites, WriteSeconds},
                                 {.workload = "db_bench-readrandom",
                                  .name = "db_bench",
                                  .command = ReadRandom,
                                  .seconds_per_operation = DbBenchSeconds,
                                  .spills = true}};

enum class Way { kDirectly, kRun, kMount };

// Runs it in a new directory under `place`, which on a volume is its directory.
std::string RunOnce(const Program& program, Way way, const std::string& place, bool quick) {
  const ScratchTree own(place);
  const std::string directory = way == Way::kDirectly ? own.path() : own.path() + "/volume";
  Words command = program.command(directory, own.path(), quick);
  if (way == Way::kDirectly) return OutputOf(command);
  const Words under_run = UnderRun(place, directory);
  Words emptying = under_run;
  emptying.insert(emptying.end(), {"find", directory, "-mindepth", "1", "-delete"});
  OutputOf(emptying);
  if (way == Way::kRun) {
    command.insert(command.begin(), under_run.begin(), under_run.end());
    return OutputOf(command);
  }
  std::filesystem::create_directory(directory);
  const ServerProcess server = MountThroughFuse(place, directory);
  return OutputOf(command);
}

}  // namespace

std::vector<Case> PreparePrograms(const Settings& settings) {
  const bool can_mount = CanMountThroughFuse();
  if (!can_mount)
    fmt::print(stderr, "mssdfs bench: skipped mssdfs-mount, since FUSE is not available\n");
  std::shared_ptr<ScratchVolume> volume;
  std::vector<Case> cases;
  for (const Program& program : kPrograms) {
    if (!IsInstalled(program.name)) {
      fmt::print(stderr, "mssdfs bench: skipped {}, since {} is not installed\n", program.workload,
                 program.name);
      continue;
    }
    if (program.spills) volume = nullptr;
    const auto add = [&](const std::string& target, Way way, const std::string& place) {
      const auto run = [&program, way, place, volume,
                        quick = settings.quick](benchmark::State& state) {
        while (state.KeepRunning())
          state.SetIterationTime(
              program.seconds_per_operation(RunOnce(program, way, place, quick)));
      };
      cases.push_back(
          {.name = {program.workload, target},
           .run = run,
           .peer = OnFirstDirectory(settings, program.workload),
           .durability = way == Way::kDirectly ? "" : InfoOf(MountVolume(place, "")).durability,
           .once = true});
    };
    for (const TargetSpec& target : settings.targets) {
      if (target.name == "mssdfs") {
        const uint64_t zone_bytes = uint64_t{settings.quick ? 128U : 512U} << 20;
        if (!volume)
          volume = std::make_shared<ScratchVolume>(program.spills ? zone_bytes / 8 : zone_bytes,
                                                   zone_bytes);
        add(target.name, Way::kRun, volume->path());
        if (can_mount) add("mssdfs-mount", Way::kMount, volume->path());
      } else if (HasDirectory(target)) {
        add(target.name, Way::kDirectly, DirectoryOfTarget(target));
      }
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
