#include "tools/traffic/workloads.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/sizes.h"
#include "tools/common/thread_team.h"

namespace mssdfs::traffic {
namespace {

constexpr uint64_t kSmallFile = 4 * kKiB;
constexpr uint64_t kMeanMessage = 16 * kKiB;
constexpr uint64_t kMeanServedFile = 128 * kKiB;
constexpr uint64_t kTableBytes = 10 * kMiB;
constexpr uint64_t kRowBytes = 2 * kKiB;
// The web server's log, and the database's.
constexpr uint64_t kLogFile = 0;

uint64_t ShareOf(uint64_t count, Size size) {
  return std::max<uint64_t>(count / size.scale / size.threads, 2);
}

void ThrowIfInterrupted() { StopIfInterrupted(); }

void MakeFile(FileSet& files, uint64_t number, uint64_t bytes) {
  ThrowIfInterrupted();
  const FileSet::OpenFile file = files.Create(number);
  files.Append(file, bytes);
  files.Close(file);
}

template <uint64_t kBytes>
void MakeAll(FileSet& files) {
  for (uint64_t number = 0; number < files.count(); number++) MakeFile(files, number, kBytes);
}

template <uint64_t kMeanBytes, uint64_t kPercent>
void MakeSome(FileSet& files) {
  for (uint64_t made = 0; made < files.count() * kPercent / 100; made++) {
    const uint64_t number = files.PickAbsent();
    MakeFile(files, number, files.SizeAround(kMeanBytes));
  }
}

void MakeDirectories(FileSet& files) {
  for (uint64_t number = 0; number < files.count(); number++) {
    files.system().MakeDirectory(files.PathOf(number));
  }
}

void MakeNothing(FileSet& /*files*/) {}

void SyncDirectoryOf(FileSet& files, uint64_t number) {
  const int fd = files.system().Open(files.DirectoryOf(number), O_RDONLY | O_DIRECTORY);
  files.system().Sync(fd);
  files.system().Close(fd);
}

void AppendAndClose(FileSet& files, FileSet::OpenFile file, Sync sync) {
  files.Append(file, 1 + files.Below(kMeanMessage));
  if (sync == Sync::kYes) files.system().Sync(file.fd);
  files.Close(file);
}

void ReadFiles(FileSet& files, int count) {
  for (int i = 0; i < count; i++) {
    const FileSet::OpenFile file = files.Open(files.PickPresent());
    files.ReadWhole(file);
    files.Close(file);
  }
}

void Create(FileSet& files, uint64_t number) {
  const FileSet::OpenFile file = files.Create(number);
  files.Append(file, kSmallFile);
  files.system().Sync(file.fd);
  files.Close(file);
}

void Delete(FileSet& files, uint64_t number) { files.Delete(number); }

void Mkdir(FileSet& files, uint64_t number) {
  files.system().MakeDirectory(files.PathOf(number));
  SyncDirectoryOf(files, number);
}

void Rmdir(FileSet& files, uint64_t number) {
  files.system().RemoveDirectory(files.PathOf(number));
  SyncDirectoryOf(files, number);
}

void Varmail(FileSet& files, uint64_t /*number*/) {
  files.Delete(files.PickPresent());
  AppendAndClose(files, files.Create(files.PickAbsent()), Sync::kYes);
  const FileSet::OpenFile answered = files.Open(files.PickPresent());
  files.ReadWhole(answered);
  AppendAndClose(files, answered, Sync::kYes);
  ReadFiles(files, 1);
}

void Fileserver(FileSet& files, uint64_t /*number*/) {
  const uint64_t made = files.PickAbsent();
  MakeFile(files, made, files.SizeAround(kMeanServedFile));
  AppendAndClose(files, files.Open(files.PickPresent()), Sync::kNo);
  ReadFiles(files, 1);
  files.Delete(files.PickPresent());
  const uint64_t asked = files.PickPresent();
  if (files.system().SizeOf(files.PathOf(asked)) != files.SizeOf(asked)) {
    throw Failure(fmt::format("{} has the wrong size", files.PathOf(asked)));
  }
}

void Webproxy(FileSet& files, uint64_t /*number*/) {
  files.Delete(files.PickPresent());
  AppendAndClose(files, files.Create(files.PickAbsent()), Sync::kNo);
  ReadFiles(files, 5);
}

void Webserver(FileSet& files, uint64_t /*number*/) {
  for (int page = 0; page < 10; page++) {
    const FileSet::OpenFile file = files.Open(1 + files.Below(files.count() - 1));
    files.ReadWhole(file);
    files.Close(file);
  }
  AppendAndClose(files, files.Open(kLogFile), Sync::kNo);
}

void Oltp(FileSet& files, uint64_t number) {
  constexpr uint64_t kRoundsInLogWrite = 320;
  constexpr uint64_t kLogWrite = 256 * kKiB;
  const auto write_and_close = [&](FileSet::OpenFile file, uint64_t bytes) {
    files.Write(file, files.Below(kTableBytes / bytes) * bytes, bytes);
    files.system().SyncData(file.fd);
    files.Close(file);
  };
  const FileSet::OpenFile table = files.Open(1 + files.Below(files.count() - 1));
  for (int row = 0; row < 10; row++) {
    files.Read(table, files.Below(kTableBytes / kRowBytes) * kRowBytes, kRowBytes);
  }
  write_and_close(table, kRowBytes);
  if ((number + 1) % kRoundsInLogWrite == 0) write_and_close(files.Open(kLogFile), kLogWrite);
}

void Randwrite(FileSet& files, uint64_t /*number*/) {
  constexpr uint64_t kBytes = 512;
  const FileSet::OpenFile file = files.Open(files.PickPresent());
  files.Write(file, files.Below(kTableBytes / kBytes) * kBytes, kBytes);
  files.system().Sync(file.fd);
  files.Close(file);
}

constexpr uint64_t kMillion = 1'000'000;
constexpr Workload kWorkloads[] = {
    {"create", Sync::kYes, kMillion, 100, kMillion, MakeNothing, Create},
    {"delete", Sync::kNo, kMillion, 100, kMillion, MakeAll<kSmallFile>, Delete},
    {"mkdir", Sync::kYes, kMillion, 100, kMillion, MakeNothing, Mkdir},
    {"rmdir", Sync::kYes, kMillion, 100, kMillion, MakeDirectories, Rmdir},
    {"varmail", Sync::kYes, kMillion, kMillion, 500'000, MakeSome<kMeanMessage, 80>, Varmail},
    {"fileserver", Sync::kNo, 100'000, 20, 200'000, MakeSome<kMeanServedFile, 80>, Fileserver},
    {"webproxy", Sync::kNo, kMillion, kMillion, 500'000, MakeSome<kMeanMessage, 80>, Webproxy},
    {"webserver", Sync::kNo, kMillion, 20, 500'000, MakeSome<kMeanMessage, 100>, Webserver},
    {"oltp", Sync::kYes, 1600, kMillion, kMillion, MakeAll<kTableBytes>, Oltp},
    // CoinPurse's. It runs only if named, so that the means are over the same workloads as
    // ByteFS's.
    {"randwrite", Sync::kYes, 4800, kMillion, 10 * kMillion, MakeAll<kTableBytes>, Randwrite},
};

}  // namespace

uint64_t Workload::RoundsAt(Size size) const { return ShareOf(rounds, size) * size.threads; }

std::vector<FileSet> Workload::Prepare(const FileSystem& system, Size size) const {
  std::vector<FileSet> sets;
  sets.reserve(size.threads);
  for (int thread = 0; thread < size.threads; thread++) {
    prepare(sets.emplace_back(system, thread, ShareOf(files, size), files_in_directory));
  }
  system.SyncAll();
  return sets;
}

void Workload::Run(std::vector<FileSet>& sets, Size size) const {
  std::vector<std::exception_ptr> failures(sets.size());
  ThreadTeam(size.threads).Run([&](int thread) {
    try {
      for (uint64_t number = 0; number < ShareOf(rounds, size); number++) {
        ThrowIfInterrupted();
        round(sets[thread], number);
      }
    } catch (const std::exception&) {
      failures[thread] = std::current_exception();
    }
  });
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
  sets.front().system().SyncAll();
}

void Workload::RunInTurns(std::vector<FileSet>& sets, Size size) const {
  for (uint64_t number = 0; number < ShareOf(rounds, size); number++) {
    for (FileSet& set : sets) round(set, number);
  }
  sets.front().system().SyncAll();
}

std::vector<Workload> ChooseWorkloads(const std::vector<std::string>& names) {
  if (names.empty()) return {std::begin(kWorkloads), std::end(kWorkloads) - 1};
  std::vector<Workload> chosen;
  for (const std::string& name : names) {
    const auto* found = std::find_if(std::begin(kWorkloads), std::end(kWorkloads),
                                     [&](const Workload& one) { return one.name == name; });
    if (found == std::end(kWorkloads)) {
      std::string known;
      for (const Workload& one : kWorkloads) known.append(" ").append(one.name);
      throw UsageError(fmt::format("unknown workload '{}'; there are:{}", name, known));
    }
    const auto same = [&](const Workload& one) { return one.name == name; };
    if (std::none_of(chosen.begin(), chosen.end(), same)) chosen.push_back(*found);
  }
  return chosen;
}

}  // namespace mssdfs::traffic
