// The C API: checking and repairing volumes.
#include "ulibfs/check/fsck.h"

#include <fmt/core.h>

#include "ulibfs/api/call.h"
#include "ulibfs/api/scrub.h"
#include "ulibfs/engine/snapshot_device.h"

namespace mssdfs {
namespace {

static_assert(static_cast<int>(Loss::Fate::kSuspect) == ULIBFS_FATE_SUSPECT &&
              static_cast<int>(Loss::Fate::kMoved) == ULIBFS_FATE_MOVED &&
              static_cast<int>(Loss::Fate::kChanged) == ULIBFS_FATE_CHANGED &&
              static_cast<int>(Loss::Fate::kLost) == ULIBFS_FATE_LOST);

// "lost: /a (inode 7): its inode is destroyed"
std::string SentenceFor(const Loss& loss) {
  static constexpr std::array kFates{"suspect", "moved", "changed", "lost"};
  std::string text = fmt::format("{}: {}", kFates.at(static_cast<size_t>(loss.fate)),
                                 loss.path.empty() ? "a file of unknown name" : loss.path);
  if (loss.inode != InodeNumber::kNone) text += fmt::format(" (inode {})", Raw(loss.inode));
  if (!loss.new_path.empty()) text += ", now at " + loss.new_path;
  return text + ": " + loss.why;
}

// Tells the caller's functions. What has no function of its own is told as one more problem.
class CallerListener final : public FsckListener {
 public:
  explicit CallerListener(const ulibfs_fsck_options& options) : options_(options) {}

  void OnProblem(const std::string& problem) override {
    if (options_.problem != nullptr) options_.problem(options_.context, problem.c_str());
  }
  void OnLoss(const Loss& loss) override {
    const std::string sentence = SentenceFor(loss);
    if (options_.loss == nullptr) return OnProblem(sentence);
    const auto or_null = [](const std::string& path) {
      return path.empty() ? nullptr : path.c_str();
    };
    const ulibfs_fsck_loss told{
        static_cast<uint64_t>(loss.fate), Raw(loss.inode),  or_null(loss.path),
        or_null(loss.new_path),           loss.why.c_str(), sentence.c_str()};
    options_.loss(options_.context, &told);
  }
  void OnUndoFile(const std::string& path) override {
    if (options_.undo_saved != nullptr) options_.undo_saved(options_.context, path.c_str());
  }

 private:
  const ulibfs_fsck_options& options_;
};

Result<int> FsckForCaller(const char* volume, const ulibfs_fsck_options& given) {
  if (volume == nullptr) return kNullPath;
  constexpr uint64_t kKnownFlags =
      ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_FORCE | ULIBFS_FSCK_NO_UNDO | ULIBFS_FSCK_ACCEPT_ZONES;
  if ((given.flags & ~kKnownFlags) != 0) return Error{EINVAL, "unknown flag"};
  const FsckOptions options{.repair = (given.flags & ULIBFS_FSCK_REPAIR) != 0,
                            .force = (given.flags & ULIBFS_FSCK_FORCE) != 0,
                            .accept_zones = (given.flags & ULIBFS_FSCK_ACCEPT_ZONES) != 0,
                            .keep_undo = (given.flags & ULIBFS_FSCK_NO_UNDO) == 0,
                            .undo_path = given.undo_path != nullptr ? given.undo_path : ""};
  if (options.accept_zones && !options.repair) {
    return Error{EINVAL, "accepting the zones is part of a repair"};
  }
  CallerListener listener(given);
  const Result<FsckVerdict> verdict = Fsck(volume, options, listener);
  if (!verdict.ok()) return AdviseRollback(volume, verdict.error());
  switch (*verdict) {
    case FsckVerdict::kClean:
      return ULIBFS_FSCK_CLEAN;
    case FsckVerdict::kRepaired:
      return ULIBFS_FSCK_REPAIRED;
    case FsckVerdict::kNeedsForce:
      return ULIBFS_FSCK_NEEDS_FORCE;
    default:
      return ULIBFS_FSCK_PROBLEMS_LEFT;
  }
}

}  // namespace
}  // namespace mssdfs

int ulibfs_fsck(const char* volume, unsigned int flags,
                void (*report)(void* context, const char* problem), void* context) {
  ulibfs_fsck_options options{};
  options.flags = flags;
  options.problem = report;
  options.context = context;
  const int result = ulibfs_fsck_with(volume, &options);
  return result == ULIBFS_FSCK_NEEDS_FORCE ? ULIBFS_FSCK_PROBLEMS_LEFT : result;
}

int ulibfs_fsck_with(const char* volume, const ulibfs_fsck_options* options) {
  return mssdfs::Guarded({"fsck", volume}, [&] {
    return mssdfs::FsckForCaller(volume, options != nullptr ? *options : ulibfs_fsck_options{});
  });
}

int ulibfs_undo_repair(const char* volume, const char* undo_path) {
  return mssdfs::Guarded({"fsck", volume}, [&]() -> mssdfs::Status {
    if (volume == nullptr || undo_path == nullptr) return mssdfs::kNullPath;
    return mssdfs::UndoRepair(volume, undo_path);
  });
}

int ulibfs_upgrade(const char* volume) {
  return mssdfs::Guarded({"upgrade", volume}, [&]() -> mssdfs::Result<int> {
    if (volume == nullptr) return mssdfs::kNullPath;
    return TRY(mssdfs::UpgradeAndProtect(volume)) ? 1 : 0;
  });
}
