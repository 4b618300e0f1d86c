// A volume that has been filled and churned, beside a new one.
#include <cmath>
#include <random>

#include "tools/bench/fixtures/directory_life.h"
#include "tools/bench/fixtures/file_work.h"
#include "tools/common/interrupt.h"

namespace mssdfs::bench {
namespace {

// Files of 512 B to 8 MiB, evenly spread over the logarithm of their size, which several writers
// append to in turn and which are deleted at random.
class Ageing {
 public:
  explicit Ageing(const Workspace& workspace)
      : workspace_(workspace), directory_(workspace.NewDirectory("aged")) {}

  // Writes `churned` bytes with at most `full` in files at once, and leaves at most `left`.
  void Run(uint64_t full, uint64_t churned, uint64_t left) {
    std::array<Writing, 4> writers{};
    for (uint64_t written = 0; written < churned;) {
      StopIfInterrupted();
      for (Writing& writer : writers) written += Step(writer);
      DeleteDownTo(full);
    }
    for (Writing& writer : writers) {
      while (writer.fd >= 0) Step(writer);
    }
    DeleteDownTo(left);
    workspace_.Close(directory_);
  }

 private:
  struct Kept {
    std::string name;
    uint64_t bytes = 0;
  };
  struct Writing {
    int fd = -1;
    uint64_t end = 0;
    Kept file;
  };
  static constexpr uint64_t kPiece = 64 * kKiB;

  uint64_t Step(Writing& writer) {
    if (writer.fd < 0) {
      const auto bytes =
          static_cast<uint64_t>(std::exp2(std::uniform_real_distribution(9.0, 23.0)(random_)));
      writer = {-1, 0, {std::to_string(made_++), bytes}};
      writer.fd = workspace_.Create(directory_, writer.file.name.c_str());
    }
    const uint64_t bytes = std::min(kPiece, writer.file.bytes - writer.end);
    workspace_.Write(writer.fd, std::span<const std::byte>(buffer_).first(bytes), writer.end);
    writer.end += bytes;
    held_ += bytes;
    if (writer.end == writer.file.bytes) {
      workspace_.Close(std::exchange(writer.fd, -1));
      kept_.push_back(writer.file);
    }
    return bytes;
  }

  void DeleteDownTo(uint64_t bytes) {
    while (held_ > bytes && !kept_.empty()) {
      std::swap(kept_[random_() % kept_.size()], kept_.back());
      workspace_.Remove(directory_, kept_.back().name.c_str());
      held_ -= kept_.back().bytes;
      kept_.pop_back();
    }
  }

  const Workspace& workspace_;
  const int directory_;
  const Buffer buffer_{kPiece};
  std::mt19937_64 random_{1};
  std::vector<Kept> kept_;
  uint64_t held_ = 0;
  uint64_t made_ = 0;
};

// Fills the flash to 88% with 4 KiB files, and deletes a random half of them.
void AgeFlash(const Workspace& workspace, uint64_t flash_bytes) {
  const int directory = workspace.NewDirectory("small");
  const Buffer page(4 * kKiB);
  const uint64_t files = flash_bytes / (4 * kKiB) * 88 / 100;
  for (uint64_t file = 0; file < files; file++) {
    StopIfInterrupted();
    const int fd = workspace.Create(directory, std::to_string(file).c_str());
    workspace.Write(fd, page, 0);
    workspace.Close(fd);
  }
  Checked(ulibfs_write_back(workspace.volume(), ULIBFS_ALL_FILES));
  std::mt19937_64 random(1);
  for (uint64_t file = 0; file < files; file++) {
    if (random() % 2 == 0) workspace.Remove(directory, std::to_string(file).c_str());
  }
  workspace.Close(directory);
}

// Of a file that takes three eighths of the flash, once the background is idle.
Case ReadsOfFlash(const Settings& settings, const TargetSpec& target, bool aged) {
  const uint64_t flash = (settings.quick ? 8 : 512) * kMiB;
  const uint64_t bytes = flash / 8 * 3;
  const auto workspace = MakeWorkspace(target, {std::max(flash / 4, 16 * kMiB), flash});
  if (aged) AgeFlash(*workspace, flash);
  const int fd = workspace->Open(workspace->root(), "large", O_RDWR | O_CREAT | O_DIRECT);
  const auto buffer = std::make_shared<Buffer>(kMiB);
  for (uint64_t at = 0; at < bytes; at += kMiB) workspace->Write(fd, *buffer, at);
  Checked(ulibfs_write_back(workspace->volume(), fd));
  Checked(ulibfs_quiesce(workspace->volume()));
  const auto run = [=](benchmark::State& state) {
    RandomOffsets offsets(bytes, kMiB);
    for ([[maybe_unused]] auto iteration : state) workspace->Read(fd, *buffer, offsets.Next());
  };
  return {.name = {}, .run = run, .bytes_per_operation = kMiB};
}

}  // namespace

std::vector<Case> PrepareAged(const Settings& settings) {
  constexpr uint64_t kPage = 4 * kKiB;
  const uint64_t bytes = LargeFile::UsualBytes(settings);
  const uint64_t zone = 2 * bytes + 64 * kMiB;
  const uint64_t entries = settings.quick ? 300 : 100'000;
  std::vector<std::vector<Case>> by_volume;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    for (const bool aged : {false, true}) {
      const auto workspace =
          MakeWorkspace(target, {zone, target.mount_options.empty() ? 16 * kMiB : 2 * zone});
      if (aged) Ageing(*workspace).Run(zone / 100 * 85, zone * (settings.quick ? 2 : 10), zone / 3);
      const auto file = std::make_shared<WorkedFile>(LargeFile::Make(workspace, bytes));
      const auto life = std::make_shared<DirectoryLife>(workspace, entries, entries);
      std::vector<Case>& cases = by_volume.emplace_back();
      const auto add = [&](const std::string& workload, Case each) {
        each.name = {aged ? "aged-" + workload : workload, target.name};
        each.peer = {workload, target.name};
        each.durability = workspace->durability();
        cases.push_back(std::move(each));
      };
      add("read-4K", {{}, file->RandomReads(kPage), {}, kPage});
      add("write-4K", {{}, file->RandomWrites(kPage), {}, kPage});
      add("append-4K", {{}, file->Appends(kPage), {}, kPage});
      for (const char* call : {"create", "stat", "unlink"}) add(call, life->CaseOf(call));
      add("flash-read-1M", ReadsOfFlash(settings, target, aged));
    }
  }
  return ByWorkload(by_volume);
}

}  // namespace mssdfs::bench
