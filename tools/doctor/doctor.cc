// `mssdfs doctor`: what this machine has and lacks, and what follows from it.
#include <fmt/core.h>

#include <csignal>
#include <functional>
#include <memory>
#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/machine.h"
#include "tools/doctor/probes.h"
#include "tools/subcommands.h"

namespace mssdfs::doctor {
namespace {

struct Arguments {
  std::optional<std::string> directory;
  bool json = false;
};

struct Feature {
  const char* key;
  const char* name;
  std::function<Finding()> probe;
  const char* with;
  const char* without;
  bool essential = false;
};

std::vector<Feature> Features(const std::string& directory) {
  return {
      {"shared_memory", "shared memory", ProbeSharedMemory, "Processes can share a volume.",
       "No volume can be mounted: allow System V shared memory.", /*essential=*/true},
      {"io_uring", "io_uring", ProbeIoUring,
       "Block requests run side by side, and beside the byte path.",
       "Block requests run one at a time: slower, and as durable."},
      {"o_direct", "O_DIRECT", [directory] { return ProbeDirectIo(directory); },
       "A block zone there bypasses the page cache.",
       "A block zone there goes through the page cache: more RAM, and as durable."},
      {"huge_pages", "huge pages", ProbeHugePages,
       "A memory zone on tmpfs costs a process one page fault for each 2 MiB.",
       "A memory zone on tmpfs costs a process a page fault for each 4 KiB."},
      {"fuse", "FUSE", ProbeFuse, "`mssdfs mount` works.",
       "`mssdfs mount` does not work. The library does, and `mssdfs run` for most programs."},
      {"kvm", "KVM", ProbeKvm, "`mssdfs vm` runs its guest at full speed.",
       "`mssdfs vm` emulates its guest: slow, and with distorted timings."},
      {"nvdimm", "NVDIMM", ProbeNvdimm, "A volume can be both fast and safe from a power cut.",
       "A memory zone goes on a disk, where each write waits for it, or on tmpfs, where a reboot "
       "loses everything since the last snapshot."},
      {"module", "module", ProbeModule, "/dev/mssd0 can be given as VOL.",
       "Volumes use the `file` back end. `mssdfs vm` has the module in a guest."},
  };
}

int Doctor(const Arguments& arguments) {
  std::signal(SIGCHLD, SIG_DFL);  // or the probes' statuses would be lost
  int status = kExitSuccess;
  nlohmann::ordered_json document;
  std::string text;
  for (const Feature& feature : Features(arguments.directory.value_or(ScratchParent()))) {
    Finding finding;
    try {
      finding = feature.probe();
    } catch (const Failure& failure) {
      if (arguments.directory && feature.key == std::string_view("o_direct")) throw;
      finding = {false, fmt::format("could not be tried: {}", failure.what())};
    }
    const char* effect = finding.works ? feature.with : feature.without;
    if (finding.effect != nullptr) effect = finding.effect;
    if (feature.essential && !finding.works) status = kExitFailure;
    document[feature.key] = {
        {"works", finding.works}, {"detail", finding.detail}, {"effect", effect}};
    text += fmt::format("{:<15}{:<5}{}\n{:20}{}\n", feature.name, finding.works ? "yes" : "no",
                        finding.detail, "", effect);
  }
  if (arguments.json) {
    text = document.dump(2, ' ', /*ensure_ascii=*/false, nlohmann::json::error_handler_t::replace) +
           "\n";
  }
  fmt::print("{}", text);
  return status;
}

}  // namespace
}  // namespace mssdfs::doctor

void mssdfs::RegisterDoctor(Command& mssdfs) {
  const auto arguments = std::make_shared<doctor::Arguments>();
  Command command = mssdfs.Subcommand(
      "doctor", "Say what this machine has and lacks, and what follows from it",
      "mssdfs doctor /srv/volumes --json", [arguments] { return doctor::Doctor(*arguments); });
  command.Optional("DIR", "", "Where a block zone's image would be (default: TMPDIR, or /var/tmp)",
                   &arguments->directory);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}
