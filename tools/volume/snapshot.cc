#include <fmt/chrono.h>
#include <ulibfs/ulibfs.h>

#include <algorithm>
#include <csignal>
#include <memory>
#include <nlohmann/json.hpp>
#include <string>
#include <ulibfs/ulibfs.hpp>
#include <vector>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"
#include "tools/subcommands.h"
#include "tools/volume/link_owner.h"
#include "tools/volume/shutdown_snapshot.h"
#include "ulibfs/base/failure.h"

namespace mssdfs {
namespace {

struct SnapshotArguments {
  std::string volume;
  std::string name;
  bool json = false;
  int wait_seconds = 5;
};

// The library's words begin with the command's.
int Conclude(const SnapshotArguments& arguments, int result, const char* done) {
  if (result < 0) {
    fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
    return kExitFailure;
  }
  fmt::print("{}@{}: {}\n", arguments.volume, arguments.name, done);
  return kExitSuccess;
}

int CreateSnapshot(const SnapshotArguments& arguments) {
  const ulibfs::Volume volume(arguments.volume);
  // For a moment it has every lock, and Ctrl-Z would then stop all who use the volume.
  std::signal(SIGTSTP, SIG_IGN);
  const int result = [&] {
    const ProgressLine line;
    line.Show("moving the memory zone to flash");
    return ulibfs_snapshot_create(volume.get(), arguments.name.c_str());
  }();
  return Conclude(arguments, result, "created");
}

int DeleteSnapshot(const SnapshotArguments& arguments) {
  const ulibfs::Volume volume(arguments.volume);
  const auto attempt = [&] { return ulibfs_snapshot_delete(volume.get(), arguments.name.c_str()); };
  return Conclude(arguments, RepeatWhileBusy(attempt), "deleted");
}

int RollBackTo(const SnapshotArguments& arguments) {
  BecomeOwnerOfLink(arguments.volume);
  const auto attempt = [&] {
    return ulibfs_snapshot_rollback(arguments.volume.c_str(), arguments.name.c_str());
  };
  return Conclude(arguments, RepeatWhileBusy(attempt), "the volume is as it was then");
}

int Report(const SnapshotArguments& arguments, const Result<std::string>& done) {
  if (!done.ok()) throw Failure(fmt::format("{}: {}", arguments.volume, Describe(done.error())));
  fmt::print("{}: {}\n", arguments.volume, *done);
  return kExitSuccess;
}

std::string CreationTime(const ulibfs_snapshot_info& snapshot) {
  return fmt::format("{:%Y-%m-%dT%H:%M:%SZ}", fmt::gmtime(snapshot.created / 1'000'000'000));
}

int PrintSnapshots(const SnapshotArguments& arguments) {
  using Snapshots = std::vector<ulibfs_snapshot_info>;
  Snapshots all;
  const auto add = [](void* to, const ulibfs_snapshot_info* one) {
    static_cast<Snapshots*>(to)->push_back(*one);
  };
  if (ulibfs_snapshot_list(arguments.volume.c_str(), add, &all) != 0)
    return Conclude(arguments, -1, "");
  if (arguments.json) {
    nlohmann::ordered_json json = {{"snapshots", nlohmann::ordered_json::array()}};
    for (const ulibfs_snapshot_info& one : all)
      json["snapshots"].push_back(
          {{"name", one.name}, {"created", CreationTime(one)}, {"own_bytes", one.own_bytes}});
    fmt::print("{}\n", json.dump(2));
    return kExitSuccess;
  }
  size_t width = 4;
  for (const ulibfs_snapshot_info& one : all)
    width = std::max(width, std::string_view(one.name).size());
  const auto print = [width](const auto&... cells) {
    fmt::print("{1:<{0}}  {2:<20}  {3}\n", width, cells...);
  };
  print("name", "created", "holds alone");
  for (const ulibfs_snapshot_info& one : all)
    print(one.name, CreationTime(one), FormatSize(one.own_bytes));
  return kExitSuccess;
}

}  // namespace

void RegisterSnapshot(Command& mssdfs) {
  const auto arguments = std::make_shared<SnapshotArguments>();
  Command snapshot = mssdfs.Subcommand(
      "snapshot", "Keep an instant of a volume on flash, which VOL@NAME reads",
      "mssdfs snapshot create vol monday",
      []() -> int { throw UsageError("give create, list, delete, rollback, save or restore"); });
  const auto add = [&](const std::string& verb, const char* summary,
                       int (*action)(const SnapshotArguments&)) {
    const bool lists = action == PrintSnapshots;
    Command command = snapshot.Subcommand(
        verb, summary, "mssdfs snapshot " + verb + (lists ? " vol" : " vol monday"),
        [arguments, action] { return action(*arguments); });
    command.Required("VOL",
                     action == RollBackTo
                         ? "A directory that mkfs made, or /dev/mssd0"
                         : "A directory that mkfs made, /dev/mssd0, or a service's socket",
                     &arguments->volume);
    if (lists) return command.Flag("--json", "Print one JSON document", &arguments->json);
    command.Required("NAME", "Letters, digits and . _ : + -", &arguments->name);
  };
  add("create", "Take a snapshot, while programs run", CreateSnapshot);
  add("list", "Show each snapshot, and the flash that it alone holds", PrintSnapshots);
  add("delete", "Delete a snapshot, and free that flash", DeleteSnapshot);
  add("rollback",
      "Return a volume that is not in use to a snapshot, even if its memory zone is lost",
      RollBackTo);

  Command save =
      snapshot.Subcommand("save", "At shutdown: keep all of a volume whose memory zone is on tmpfs",
                          "mssdfs snapshot save vol", [arguments] {
                            const std::chrono::seconds patience(arguments->wait_seconds);
                            return Report(*arguments, SaveForShutdown(arguments->volume, patience));
                          });
  save.Required("VOL", "A directory that mkfs made", &arguments->volume);
  save.Number("--wait", 0, 86'400, "Seconds to wait for its users to end (default: 5)",
              &arguments->wait_seconds);
  snapshot
      .Subcommand("restore",
                  "At boot: rebuild a lost memory zone, if `save` was the last to use it",
                  "mssdfs snapshot restore vol",
                  [arguments] {
                    BecomeOwnerOfLink(arguments->volume);
                    return Report(*arguments, RestoreAtBoot(arguments->volume));
                  })
      .Required("VOL", "A directory that mkfs made", &arguments->volume);
}

}  // namespace mssdfs
