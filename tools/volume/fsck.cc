#include <fmt/core.h>
#include <ulibfs/ulibfs.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/common/volume_text.h"
#include "tools/common/waiting_line.h"
#include "tools/helpers.h"
#include "tools/subcommands.h"

namespace mssdfs {
namespace {

struct FsckArguments {
  std::string volume;
  bool repair = false;
  bool force = false;
  bool no_undo = false;
  bool accept_zones = false;
  std::optional<std::string> undo_file;
  std::optional<std::string> undo;
  bool json = false;
};

// Gathers what fsck finds. As text it is printed at once, and so is out before the volume changes.
class FsckOutput {
 public:
  explicit FsckOutput(const FsckArguments& arguments)
      : arguments_(arguments), waiting_(std::in_place, "checking " + arguments.volume) {}

  void Listen(ulibfs_fsck_options& options) {
    options.context = this;
    options.problem = [](void* output, const char* problem) {
      Of(output).problems_.emplace_back(problem);
      Of(output).Print(problem);
    };
    options.loss = [](void* output, const ulibfs_fsck_loss* loss) { Of(output).AddLoss(*loss); };
    options.undo_saved = [](void* output, const char* path) {
      Of(output).undo_file_ = path;
      Of(output).Print(fmt::format("to take the repair back: mssdfs fsck {} --undo {}",
                                   Of(output).arguments_.volume, path));
    };
  }

  // `status` is what the library returned. Returns the exit status.
  int Finish(int status) {
    waiting_.reset();
    if (status < 0) {
      fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
      problems_.emplace_back(ulibfs_last_error());
    }
    const bool undoing = arguments_.undo.has_value();
    if (arguments_.json) {
      const Json report = {{"clean", !undoing && status == ULIBFS_FSCK_CLEAN},
                           {"repaired", status == ULIBFS_FSCK_REPAIRED},
                           {"problems", problems_},
                           {"losses", losses_},
                           {"needs_force", status == ULIBFS_FSCK_NEEDS_FORCE},
                           {"undo_file", undo_file_},
                           {"undone", undoing && status == 0}};
      fmt::print("{}\n",
                 report.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
    } else if (status >= 0) {
      Print(fmt::format("{}: {}", arguments_.volume,
                        undoing ? "as it was before the repair" : Verdict(status)));
    }
    if (status == ULIBFS_FSCK_NEEDS_FORCE) return ULIBFS_FSCK_PROBLEMS_LEFT;
    return status < 0 ? kExitCouldNotCheck : status;
  }

 private:
  using Json = nlohmann::ordered_json;

  static FsckOutput& Of(void* output) { return *static_cast<FsckOutput*>(output); }

  void Print(const std::string& line) {
    if (arguments_.json) return;
    waiting_.reset();
    fmt::print("{}\n", Printable(line));
    (void)std::fflush(stdout);
  }

  void AddLoss(const ulibfs_fsck_loss& loss) {
    constexpr std::array kFates{"suspect", "moved", "changed", "lost"};
    const auto or_null = [](const char* text) { return text != nullptr ? Json(text) : Json(); };
    if (losses_.empty()) Print(arguments_.repair ? "the repair costs:" : "a repair would cost:");
    Print(std::string("  ") + loss.text);
    losses_.push_back({{"fate", kFates.at(loss.fate)},
                       {"inode", loss.inode},
                       {"path", or_null(loss.path)},
                       {"new_path", or_null(loss.new_path)},
                       {"why", loss.why}});
  }

  const char* Verdict(int status) const {
    if (status == ULIBFS_FSCK_CLEAN) return "clean";
    if (status == ULIBFS_FSCK_REPAIRED) {
      return losses_.empty() ? "repaired" : "repaired, at the cost that is listed above";
    }
    if (status == ULIBFS_FSCK_NEEDS_FORCE) {
      return "damaged, and unchanged: copy what you can, then run fsck with --repair --force";
    }
    return arguments_.repair ? "problems are left"
                             : "damaged, and unchanged: run fsck with --repair";
  }

  const FsckArguments& arguments_;
  std::optional<WaitingLine> waiting_;
  std::vector<std::string> problems_;
  Json losses_ = Json::array();
  Json undo_file_;
};

void CheckFlags(const FsckArguments& arguments) {
  if (arguments.accept_zones && !arguments.repair) {
    throw UsageError("--accept-zones changes the volume, so it needs --repair");
  }
  if (arguments.undo && arguments.repair) {
    throw UsageError("--undo takes a repair back, so it does not go with --repair");
  }
  if (!arguments.repair && (arguments.force || arguments.no_undo || arguments.undo_file)) {
    throw UsageError("--force, --undo-file and --no-undo are for --repair");
  }
  if (arguments.no_undo && arguments.undo_file) {
    throw UsageError("give --undo-file or --no-undo, not both");
  }
}

int Fsck(const FsckArguments& arguments) {
  CheckFlags(arguments);
  ulibfs_fsck_options options{};
  options.flags = (arguments.repair ? ULIBFS_FSCK_REPAIR : 0) |
                  (arguments.force ? ULIBFS_FSCK_FORCE : 0) |
                  (arguments.no_undo ? ULIBFS_FSCK_NO_UNDO : 0) |
                  (arguments.accept_zones ? ULIBFS_FSCK_ACCEPT_ZONES : 0);
  if (arguments.undo_file) options.undo_path = arguments.undo_file->c_str();
  FsckOutput output(arguments);
  output.Listen(options);
  const char* volume = arguments.volume.c_str();
  return output.Finish(RepeatWhileBusy([&] {
    return arguments.undo ? ulibfs_undo_repair(volume, arguments.undo->c_str())
                          : ulibfs_fsck_with(volume, &options);
  }));
}

}  // namespace

// A mount recovers from a crash by itself, and a repair can cost files. So only -y repairs.
int FsckHelperMain(int argc, char** argv) {
  constexpr int kExitFsckUsage = 16;
  constexpr std::string_view kUsage = "usage: fsck.mssdfs [-apnyfv] VOL\n";
  try {
    FsckArguments fsck;
    int volumes = 0;
    bool never = false;
    for (HelperArguments arguments(argc, argv, "apnyfv"); arguments.Next();) {
      if (arguments.letter() == 'h') {
        fmt::print("{}", kUsage);
        return kExitSuccess;
      }
      if (arguments.letter() == HelperArguments::kOperand && volumes++ == 0)
        fsck.volume = arguments.value();
      fsck.repair |= arguments.letter() == 'y';
      never |= arguments.letter() == 'n';
    }
    if (volumes != 1) throw UsageError("give one volume");
    if (never && fsck.repair) throw UsageError("give -n or -y, not both");
    return Fsck(fsck);
  } catch (const UsageError& error) {
    fmt::print(stderr, "fsck.mssdfs: {}\n{}", error.what(), kUsage);
    return kExitFsckUsage;
  }
}

void RegisterFsck(Command& mssdfs) {
  const auto arguments = std::make_shared<FsckArguments>();
  Command fsck = mssdfs.Subcommand(
      "fsck", "Check a volume; exit 0 clean, 1 repaired, 4 problems left, 8 could not check",
      "mssdfs fsck vol --repair", [arguments] { return Fsck(*arguments); });
  fsck.Required("VOL", "A volume that nobody has mounted", &arguments->volume);
  fsck.Flag("--repair", "Mend what is found; without it nothing changes", &arguments->repair);
  fsck.Flag("--accept-zones", "Pair zones from different moments; files may then hold wrong bytes",
            &arguments->accept_zones);
  fsck.Flag("--force", "Repair even if more than one file is lost or changed", &arguments->force);
  fsck.Optional("--undo-file", "FILE", "Where a repair saves what it overwrites",
                &arguments->undo_file);
  fsck.Flag("--no-undo", "Repair with no undo file", &arguments->no_undo);
  fsck.Optional("--undo", "FILE", "Take back the repair that wrote this undo file",
                &arguments->undo);
  fsck.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
