// Protected mode: small writes beside the kernel's routes, two clients beside one, and what reverse
// caching saves and costs.
#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <chrono>

#include "tools/bench/fixtures/file_work.h"
#include "tools/bench/fixtures/server_process.h"
#include "tools/bench/fixtures/worker_group.h"
#include "tools/common/machine.h"
#include "tools/common/sizes.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::bench {
namespace {

uint64_t ZoneFor(uint64_t bytes) { return bytes + bytes / 4 + 32 * kMiB; }

std::shared_ptr<ServedVolume> ServeZoneFor(uint64_t bytes) {
  return std::make_shared<ServedVolume>(ZoneFor(bytes), std::vector<std::string>{});
}

class ThroughService final : public LargeFile {
 public:
  ThroughService(uint64_t bytes, std::shared_ptr<ServedVolume> served, const char* name)
      : LargeFile(bytes),
        served_(std::move(served)),
        fd_(static_cast<int>(Checked(ulibfs_open(volume(), name, O_RDWR | O_CREAT, 0600)))) {}

  std::optional<ulibfs_volume_info> info() const override { return InfoOf(served_->mounted); }
  void Read(std::span<std::byte> to, uint64_t offset) override {
    RequireWhole(Checked(ulibfs_pread(volume(), fd_, to.data(), to.size(), offset)), to.size());
  }
  void Write(std::span<const std::byte> from, uint64_t offset) override {
    RequireWhole(Checked(ulibfs_pwrite(volume(), fd_, from.data(), from.size(), offset)),
                 from.size());
  }
  void Truncate() override { Checked(ulibfs_ftruncate(volume(), fd_, 0)); }

 private:
  ulibfs_volume* volume() const { return served_->mounted.get(); }

  const std::shared_ptr<ServedVolume> served_;
  const int fd_;
};

// One system call for each operation: neither tmpfs nor our mount needs an fsync.
class ThroughKernel final : public LargeFile {
 public:
  ThroughKernel(uint64_t bytes, int fd, std::shared_ptr<void> holder)
      : LargeFile(bytes), holder_(std::move(holder)), fd_(fd) {
    if (fd < 0) throw Failure("cannot make a file: " + ErrnoText());
  }

  void Read(std::span<std::byte> to, uint64_t offset) override {
    RequireWhole(pread(fd_.get(), to.data(), to.size(), offset), to.size());
  }
  void Write(std::span<const std::byte> from, uint64_t offset) override {
    RequireWhole(pwrite(fd_.get(), from.data(), from.size(), offset), from.size());
  }
  void Truncate() override { RequireWhole(ftruncate(fd_.get(), 0), 0); }

 private:
  const std::shared_ptr<void> holder_;
  const UniqueFd fd_;
};

struct FuseVolume {
  explicit FuseVolume(uint64_t memory_zone_bytes) : scratch(memory_zone_bytes, kMiB) {}

  const ScratchVolume scratch;
  const DirectoryRemover directory{MakeFreshDirectory(ScratchParent(), "mssdfs-mount")};
  const ServerProcess server = MountThroughFuse(scratch.path(), directory.path());
};

std::shared_ptr<LargeFile> Filled(std::shared_ptr<LargeFile> file, uint64_t bytes) {
  const Buffer piece(kMiB);
  for (uint64_t at = 0; at < bytes; at += kMiB) file->Write(piece, at);
  return file;
}

std::shared_ptr<LargeFile> MakeFile(std::string_view route, uint64_t bytes) {
  std::shared_ptr<LargeFile> file;
  if (route == "serve") {
    file = std::make_shared<ThroughService>(bytes, ServeZoneFor(bytes), "file");
  } else if (route == "tmpfs") {
    RequireMemory(bytes, "the peer tmpfs", "free some, or use --quick");
    file = std::make_shared<ThroughKernel>(bytes, memfd_create("peer", MFD_CLOEXEC), nullptr);
  } else {
    const auto mount = std::make_shared<FuseVolume>(ZoneFor(bytes));
    const int fd = creat((mount->directory.path() + "/file").c_str(), 0600);
    file = std::make_shared<ThroughKernel>(bytes, fd, mount);
  }
  return Filled(file, bytes);
}

// Each of two clients has a directory, and a large file in it.
class TwoClients {
 public:
  explicit TwoClients(uint64_t file_bytes) : served_(ServeZoneFor(3 * file_bytes)) {
    for (const std::string directory : {"0", "1"}) {
      Checked(ulibfs_mkdir(served_->mounted.get(), directory.c_str(), 0700));
      const std::string path = directory + "/large";
      files_.push_back(
          Filled(std::make_shared<ThroughService>(file_bytes, served_, path.c_str()), file_bytes));
    }
  }

  std::string durability() const { return files_[0]->durability(); }

  void Read(int client, uint64_t count) const {
    const Buffer buffer(kTransferBytes);
    RandomOffsets offsets(files_[client]->bytes(), kTransferBytes, client);
    for (uint64_t i = 0; i < count; i++) files_[client]->Read(buffer, offsets.Next());
  }
  void Write(int client, uint64_t count) const {
    const Buffer buffer(kTransferBytes);
    RandomOffsets offsets(files_[client]->bytes(), kTransferBytes, client);
    for (uint64_t i = 0; i < count; i++) files_[client]->Write(buffer, offsets.Next());
  }
  void CreateAndUnlink(int client, uint64_t count) const {
    ulibfs_volume* volume = served_->mounted.get();
    const std::string path = fmt::format("{}/file", client);
    for (uint64_t i = 0; i < count; i++) {
      const auto fd = static_cast<int>(Checked(ulibfs_creat(volume, path.c_str(), 0600)));
      Checked(ulibfs_close(volume, fd));
      Checked(ulibfs_unlink(volume, path.c_str()));
    }
  }

  static constexpr uint64_t kTransferBytes = 4 * kKiB;

 private:
  const std::shared_ptr<ServedVolume> served_;
  std::vector<std::shared_ptr<LargeFile>> files_;
};

// The volume and the service are new each time, and are not timed.
void CreateFiles(benchmark::State& state, uint64_t files, const std::string& host_cache) {
  constexpr uint64_t kPerDirectory = 1000;
  for ([[maybe_unused]] auto _ : state) {
    const ServedVolume served(files * 320 + 32 * kMiB,
                              {"--device-ram", "1G", "--host-cache", host_cache});
    ulibfs_volume* volume = served.mounted.get();
    const auto start = std::chrono::steady_clock::now();
    for (uint64_t file = 0; file < files; file++) {
      const std::string directory = std::to_string(file / kPerDirectory);
      if (file % kPerDirectory == 0) Checked(ulibfs_mkdir(volume, directory.c_str(), 0700));
      const std::string path = fmt::format("{}/{}", directory, file);
      Checked(ulibfs_close(volume, static_cast<int>(Checked(ulibfs_open(
                                       volume, path.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600)))));
    }
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
    state.SetIterationTime(took.count() / static_cast<double>(files));
    ulibfs_service_info memory{};
    Checked(ulibfs_describe_service(volume, &memory));
    state.counters["device_ram_mib"] = static_cast<double>(memory.device_ram_used) / kMiB;
    state.counters["host_cache_mib"] = static_cast<double>(memory.host_cache_used) / kMiB;
  }
}

}  // namespace

std::vector<Case> PrepareServe(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  const uint64_t file_bytes = settings.quick ? 4 * kMiB : kGiB;
  std::vector<std::string> routes = {"tmpfs", "serve", "mount"};
  if (access("/dev/fuse", R_OK | W_OK) != 0) {
    fmt::print(stderr, "mssdfs bench: skipped the peer `mount`: /dev/fuse: {}\n", ErrnoText());
    routes.pop_back();
  }
  std::vector<Case> cases;
  std::string peer;
  for (const std::string& route : routes) {
    const auto written = std::make_shared<WorkedFile>(MakeFile(route, file_bytes));
    const auto appended = std::make_shared<WorkedFile>(MakeFile(route, file_bytes / 4));
    for (const uint64_t bytes : {kKiB, 4 * kKiB}) {
      const auto add = [&](const char* kind, const auto& run) {
        const std::string workload = fmt::format("{}-{}K", kind, bytes / kKiB);
        cases.push_back({{workload, route}, run, {workload, peer}, bytes, written->durability()});
      };
      add("overwrite", written->RandomWrites(bytes));
      add("append", appended->Appends(bytes));
    }
    peer = route;
  }
  std::ranges::stable_sort(cases, {}, [](const Case& each) { return each.name.workload; });
  return cases;
}

std::vector<Case> PrepareServeScaling(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  const std::vector<WorkerGroup> groups = WorkerGroup::ForCounts({2});
  const auto clients = std::make_shared<TwoClients>(settings.quick ? 4 * kMiB : 256 * kMiB);
  const uint64_t transfers = settings.quick ? 400 : 200'000;
  std::vector<Case> cases;
  const auto add = [&](const char* stem, auto method, uint64_t bytes, uint64_t count) {
    for (const WorkerGroup& group : groups) {
      const auto run = [=](benchmark::State& state) {
        const auto client = [&](const Worker& worker) {
          worker.Measure({.work = [&] {
            std::invoke(method, clients, worker.number(), count);
            return count;
          }});
        };
        while (state.KeepRunning()) state.SetIterationTime(group.SecondsEach(client));
      };
      cases.push_back({.name = {fmt::format("{}-{}", stem, group.name()), "serve"},
                       .run = run,
                       .peer = {fmt::format("{}-{}", stem, groups[0].name()), "serve"},
                       .bytes_per_operation = bytes,
                       .durability = clients->durability(),
                       .once = true,
                       .peer_is_one_worker = true});
    }
  };
  add("read-4K", &TwoClients::Read, TwoClients::kTransferBytes, transfers);
  add("write-4K", &TwoClients::Write, TwoClients::kTransferBytes, transfers);
  add("create-unlink", &TwoClients::CreateAndUnlink, 0, transfers / 4);
  return cases;
}

std::vector<Case> PrepareReverseCache(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  const uint64_t files = settings.quick ? 2000 : 1'000'000;
  const std::string workload = fmt::format("create-{}", files);
  const std::string durability = InfoOf(ServedVolume(32 * kMiB, {}).mounted).durability;
  const auto make = [&](const char* target, const char* host_cache, const char* peer) {
    return Case{.name = {workload, target},
                .run = [=](benchmark::State& state) { CreateFiles(state, files, host_cache); },
                .peer = {workload, peer},
                .durability = durability,
                .once = true};
  };
  return {make("off", "0", ""), make("on", "1G", "off")};
}

}  // namespace mssdfs::bench
