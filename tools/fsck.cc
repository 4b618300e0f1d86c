#include <fmt/core.h>
#include <ulibfs/ulibfs.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "tools/busy_volume.h"
#include "tools/failure.h"
#include "tools/subcommands.h"
#include "tools/waiting_line.h"

namespace mssdfs {
namespace {

constexpr int kExitCouldNotCheck = 8;

struct FsckArguments {
  std::string volume;
  bool repair = false;
  bool accept_zones = false;
  bool json = false;
};

// A problem may quote a file's name, which can hold any byte.
std::string Printable(std::string text) {
  for (char& letter : text) {
    if (static_cast<unsigned char>(letter) < ' ' || letter == '\x7f') letter = '?';
  }
  return text;
}

const char* Verdict(int status, bool repair) {
  if (status == ULIBFS_FSCK_CLEAN) return "clean";
  if (status == ULIBFS_FSCK_REPAIRED) return "repaired";
  return repair ? "problems are left" : "damaged, and unchanged: run fsck with --repair";
}

int Fsck(const FsckArguments& arguments) {
  if (arguments.accept_zones && !arguments.repair) {
    throw UsageError("--accept-zones changes the volume, so it needs --repair");
  }
  const unsigned int flags = (arguments.repair ? ULIBFS_FSCK_REPAIR : 0) |
                             (arguments.accept_zones ? ULIBFS_FSCK_ACCEPT_ZONES : 0);
  std::vector<std::string> problems;
  std::optional<WaitingLine> checking(std::in_place, "checking " + arguments.volume);
  const int status = RepeatWhileBusy([&] {
    return ulibfs_fsck(
        arguments.volume.c_str(), flags,
        [](void* list, const char* problem) {
          static_cast<std::vector<std::string>*>(list)->emplace_back(problem);
        },
        &problems);
  });
  checking.reset();
  if (status < 0) {
    fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
    problems.emplace_back(ulibfs_last_error());
  }
  if (arguments.json) {
    const nlohmann::ordered_json report = {{"clean", status == ULIBFS_FSCK_CLEAN},
                                           {"repaired", status == ULIBFS_FSCK_REPAIRED},
                                           {"problems", problems}};
    fmt::print("{}\n", report.dump(2, ' ', false, nlohmann::json::error_handler_t::replace));
  } else if (status >= 0) {
    for (const std::string& problem : problems) fmt::print("{}\n", Printable(problem));
    fmt::print("{}: {}\n", arguments.volume, Verdict(status, arguments.repair));
  }
  return status < 0 ? kExitCouldNotCheck : status;
}

}  // namespace

void RegisterFsck(Command& mssdfs) {
  const auto arguments = std::make_shared<FsckArguments>();
  Command fsck = mssdfs.Subcommand(
      "fsck", "Check a volume; exit 0 clean, 1 repaired, 4 problems left, 8 could not check",
      "mssdfs fsck vol --repair", [arguments] { return Fsck(*arguments); });
  fsck.Required("VOL", "A volume that nobody has mounted", &arguments->volume);
  fsck.Flag("--repair", "Mend what is found; without it nothing changes", &arguments->repair);
  fsck.Flag("--accept-zones", "Pair zones from different moments; files may then hold wrong bytes",
            &arguments->accept_zones);
  fsck.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
