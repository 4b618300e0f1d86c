#include "tools/ycsb/target.h"

#include <fmt/core.h>
#include <leveldb/helpers/memenv.h>
#include <ulibfs/leveldb.h>

#include <filesystem>
#include <ulibfs/ulibfs.hpp>
#include <utility>

#include "tools/common/failure.h"
#include "tools/common/machine.h"
#include "tools/common/scratch_volume.h"
#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/sim/sim_drives.h"

namespace mssdfs::ycsb {
namespace {

using Kind = TargetSpec::Kind;

constexpr const char* kDirectoryStem = "mssdfs-ycsb";

// Beside the data, LevelDB keeps logs, old values, and both ends of a compaction.
uint64_t DatabaseBytes(uint64_t data_bytes) { return data_bytes + data_bytes / 2 + 192 * kMiB; }

void WarnOfLeftover(const std::string& directory, std::string_view cause) {
  fmt::print(stderr, "mssdfs ycsb: warning: cannot remove {}: {}\n", directory, cause);
}

class MemoryTarget final : public Target {
 public:
  leveldb::Env* env() override { return env_.get(); }
  std::string directory() const override { return "/db"; }

 private:
  const std::unique_ptr<leveldb::Env> env_{leveldb::NewMemEnv(leveldb::Env::Default())};
};

class DirectoryTarget final : public Target {
 public:
  explicit DirectoryTarget(const std::string& parent)
      : directory_(MakeFreshDirectory(parent, kDirectoryStem)) {}

  ~DirectoryTarget() override {
    std::error_code error;
    std::filesystem::remove_all(directory_, error);
    if (error) WarnOfLeftover(directory_, error.message());
  }

  leveldb::Env* env() override { return leveldb::Env::Default(); }
  std::string directory() const override { return directory_; }

 private:
  const std::string directory_;
};

class VolumeTarget final : public Target {
 public:
  // `scratch` is null for a user's volume.
  VolumeTarget(const std::string& path, const std::string& options,
               std::unique_ptr<ScratchVolume> scratch)
      : scratch_(std::move(scratch)),
        volume_(path, options),
        env_(ulibfs::NewLevelDbEnv(volume_.get())) {
    WarnOfFallbacks("mssdfs ycsb", volume_.get());
    MakeDirectory(path);
  }

  // On a modelled device of its own.
  VolumeTarget(const TargetSpec& spec, uint64_t memory_zone_bytes)
      : sim_(spec.sim->profile()),
        volume_(sim_->MountNew(spec.mount_options, memory_zone_bytes)),
        env_(ulibfs::NewLevelDbEnv(volume_.get())) {
    MakeDirectory(spec.name);
  }

  ~VolumeTarget() override {
    try {
      for (const std::string& name : volume_.List(directory_)) {
        volume_.Unlink(directory_ + "/" + name);
      }
      volume_.Rmdir(directory_);
    } catch (const ulibfs::Error& error) {
      WarnOfLeftover(directory_ + " from the volume", error.what());
    }
  }

  leveldb::Env* env() override { return env_.get(); }
  std::string directory() const override { return directory_; }
  std::optional<std::string> durability() const override { return volume_.Info().durability; }

  void Quiesce() override { ulibfs_quiesce(volume_.get()); }
  std::optional<Traffic> traffic() const override {
    const ulibfs_volume_info info = volume_.Info();
    return Traffic{info.byte_path_bytes, info.block_path_bytes, info.written_back_bytes};
  }

  std::optional<firmware::Usage> DrainedUsage() override {
    return sim_ ? std::optional(sim_->DrainedUsage()) : std::nullopt;
  }

 private:
  void MakeDirectory(const std::string& volume_name) {
    for (int attempt = 0;; ++attempt) {
      directory_ = fmt::format("/{}-{}-{}", kDirectoryStem, getpid(), attempt);
      if (ulibfs_mkdir(volume_.get(), directory_.c_str(), 0700) == 0) break;
      if (errno == EEXIST) continue;
      throw Failure(fmt::format("{}: cannot make a directory at its root: {}; use another volume",
                                volume_name, ulibfs_last_error()));
    }
  }

  const std::unique_ptr<ScratchVolume> scratch_;
  std::optional<SimDrives> sim_;
  const ulibfs::Volume volume_;
  const std::unique_ptr<leveldb::Env> env_;
  std::string directory_;
};

uint64_t MemoryZoneBytes(const TargetSpec& spec, uint64_t data_bytes) {
  if (spec.zone_percent == 0) return DatabaseBytes(data_bytes);
  return std::max(16 * kMiB, data_bytes / 100 * spec.zone_percent);
}

std::unique_ptr<Target> OpenTarget(const TargetSpec& spec, const std::optional<std::string>& volume,
                                   uint64_t data_bytes) {
  if (spec.kind == Kind::kMemEnv) return std::make_unique<MemoryTarget>();
  if (spec.kind != Kind::kMssdfs) return std::make_unique<DirectoryTarget>(DirectoryOfTarget(spec));
  if (spec.sim != nullptr) {
    return std::make_unique<VolumeTarget>(
        spec, spec.zone_percent == 0 ? 0 : MemoryZoneBytes(spec, data_bytes));
  }
  if (volume) return std::make_unique<VolumeTarget>(*volume, spec.mount_options, nullptr);
  auto scratch =
      std::make_unique<ScratchVolume>(MemoryZoneBytes(spec, data_bytes), DatabaseBytes(data_bytes));
  const std::string path = scratch->path();
  return std::make_unique<VolumeTarget>(path, spec.mount_options, std::move(scratch));
}

}  // namespace

Traffic& Traffic::operator+=(const Traffic& other) {
  byte_path += other.byte_path;
  block_path += other.block_path;
  written_back += other.written_back;
  return *this;
}

Traffic Traffic::operator-(const Traffic& other) const {
  return {byte_path - other.byte_path, block_path - other.block_path,
          written_back - other.written_back};
}

std::vector<std::unique_ptr<Target>> OpenTargets(const std::vector<TargetSpec>& specs,
                                                 std::optional<std::string> volume,
                                                 uint64_t data_bytes) {
  if (!volume && !GuestAccelerator().empty()) volume = kGuestVolume;
  const uint64_t database_bytes = DatabaseBytes(data_bytes);
  uint64_t memory_bytes = 0;
  for (const TargetSpec& spec : specs) {
    if (spec.kind == Kind::kLimit) {
      throw UsageError("target limit has no files for LevelDB to use; its ceiling is memenv");
    }
    if (spec.zone_percent != 0 && volume && spec.sim == nullptr) {
      throw UsageError(fmt::format("{}: zone= sizes a scratch volume, so it cannot apply to {}",
                                   spec.name, *volume));
    }
    if (spec.kind == Kind::kMemEnv || (spec.kind == Kind::kMssdfs && !volume)) {
      memory_bytes += database_bytes;
    }
  }
  RequireMemory(memory_bytes, "this run", "lower recordcount, or use fewer targets");

  std::vector<std::unique_ptr<Target>> targets;
  targets.reserve(specs.size());
  for (const TargetSpec& spec : specs) targets.push_back(OpenTarget(spec, volume, data_bytes));
  return targets;
}

}  // namespace mssdfs::ycsb
