// `mssdfs attach` and `detach`: joining two namespaces into /dev/mssd0, and parting them.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <memory>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/common/waiting_line.h"
#include "tools/devices/contents.h"
#include "tools/devices/module.h"
#include "tools/devices/namespaces.h"
#include "tools/devices/sysfs.h"
#include "tools/devices/users.h"
#include "tools/subcommands.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/alias_lock.h"

namespace mssdfs::devices {
namespace {

using Kind = Contents::Kind;

struct AttachArguments {
  Pair pair;
  bool force = false;
  int wait_seconds = 0;
  std::optional<std::string> module;
};

void AwaitNodes(const Pair& pair, int seconds) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(seconds);
  const WaitingLine line("waiting for the devices");
  for (const std::string& node : {pair.memory, pair.block}) {
    while (access(node.c_str(), F_OK) != 0 && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
  }
}

// Returns the kernel's own name for it.
std::string ResolveBlockDevice(const std::string& given) {
  std::error_code error;
  std::string node = std::filesystem::canonical(given, error);
  if (error) {
    throw Failure(fmt::format("{}: {}; `mssdfs devices` lists them", given, error.message()));
  }
  if (node.starts_with("/dev/dax")) {
    throw Failure(fmt::format(
        "{0}: the module needs fsdax mode; device-DAX works without it, as `mssdfs mkfs VOL "
        "--memory-path {0}`",
        given));
  }
  if (node.starts_with("/dev/cxl/")) {
    throw Failure(fmt::format(
        "{}: this only manages a CXL device; give a namespace on it, from `mssdfs devices`",
        given));
  }
  if (DirectoryOfBlockDevice(node).empty()) {
    throw Failure(fmt::format("{}: not a block device; `mssdfs devices` lists them", given));
  }
  return node;
}

// The module has the last word. This says more, and sooner.
void CheckSuitable(const Pair& pair) {
  if (IsSameBlockDevice(pair.memory, pair.block)) {
    throw Failure(fmt::format("{}: the two zones cannot share a device", pair.memory));
  }
  for (const Namespace& space : ListNvmeNamespaces()) {
    if (!IsSameBlockDevice(space.node, pair.memory)) continue;
    throw Failure(
        fmt::format("{}: not an NVDIMM namespace; name the memory zone first", space.node));
  }
  for (const Namespace& space : ListNvdimmNamespaces()) {
    if (!IsSameBlockDevice(space.node, pair.memory)) continue;
    if (space.mode != "fsdax") {
      throw Failure(fmt::format(
          "{}: it is in {} mode; `ndctl create-namespace --force --reconfig={} --mode=fsdax` "
          "changes that, and destroys what it holds",
          space.node, space.mode, space.name));
    }
    if (!space.problem.empty()) throw Failure(fmt::format("{}: {}", space.node, space.problem));
  }
}

// The lock keeps the `file` back end off the device until the module's claim does.
UniqueFd LockUnused(const std::string& node) {
  const auto in_use = [&](const std::string& use) {
    return Failure(fmt::format("{} is {}; end that first, which --force cannot do", node, use));
  };
  if (const std::string use = DescribeUse(node); !use.empty()) throw in_use(use);
  UniqueFd device(open(node.c_str(), O_RDONLY | O_CLOEXEC));
  if (!device.valid()) {
    throw Failure(fmt::format("{}: {}{}", node, ErrnoText(),
                              errno == EACCES ? "; attaching takes root" : ""));
  }
  // udev takes both for a moment when it looks at a device.
  if (RepeatWhileBusy([&] {
        const int locked = flock(device.get(), LOCK_EX | LOCK_NB);
        if (locked != 0 && errno == EWOULDBLOCK) errno = EBUSY;
        return locked;
      }) != 0) {
    throw in_use("in use by another process, perhaps as a zone of a mounted volume");
  }
  if (!UniqueFd(open(node.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)).valid() && errno == EBUSY) {
    throw in_use("claimed by a file system or a program");
  }
  if (const Result<AliasLock> locked = AliasLock::Take(device.get(), node); !locked.ok()) {
    throw Failure(Describe(locked.error()));
  }
  return device;
}

Kind CheckContents(const std::string& node, Kind own, bool force) {
  const Contents contents = Examine(node);
  if (force || contents.kind == Kind::kBlank || contents.kind == own) return contents.kind;
  throw Failure(fmt::format("{} {} {}; if that may be lost, use --force", node,
                            contents.kind == Kind::kUnreadable ? "cannot be read:" : "holds",
                            contents.text));
}

std::string NextStep(Kind memory, Kind block) {
  if (memory == Kind::kMemoryZone && block == Kind::kBlockZone) {
    return fmt::format("It is formatted: `mssdfs info {}` describes it.", kMemoryNode);
  }
  if (memory == Kind::kBlank && block == Kind::kBlank) {
    return fmt::format("It is blank: `mssdfs mkfs {}` formats it.", kMemoryNode);
  }
  return fmt::format("It holds no whole volume: `mssdfs mkfs {} --force` overwrites what is there.",
                     kMemoryNode);
}

int Attach(const AttachArguments& arguments) {
  AwaitNodes(arguments.pair, arguments.wait_seconds);
  const Pair pair{ResolveBlockDevice(arguments.pair.memory),
                  ResolveBlockDevice(arguments.pair.block)};
  if (const std::optional<Pair> attached = AttachedPair()) {
    const std::string state = fmt::format("{} and {} are already attached as {}", attached->memory,
                                          attached->block, kMemoryNode);
    if (!IsSameBlockDevice(attached->memory, pair.memory) ||
        !IsSameBlockDevice(attached->block, pair.block)) {
      throw Failure(state + ", and a machine has only one; run `mssdfs detach` first");
    }
    fmt::print("{}\n", state);
    return kExitSuccess;
  }
  CheckSuitable(pair);
  const UniqueFd locks[] = {LockUnused(pair.memory), LockUnused(pair.block)};
  const Kind memory = CheckContents(pair.memory, Kind::kMemoryZone, arguments.force);
  const Kind block = CheckContents(pair.block, Kind::kBlockZone, arguments.force);
  const std::optional<std::string> module = arguments.module ? arguments.module : FindModule();
  if (!module) {
    throw Failure(
        "the module mssd is not installed for this kernel; install mssd-dkms and the kernel's "
        "headers, or give --module");
  }
  LoadModule(*module, pair);
  fmt::print("Attached {} and {} as {}\n{}\n", pair.memory, pair.block, kMemoryNode,
             NextStep(memory, block));
  return kExitSuccess;
}

int Detach() {
  const std::optional<Pair> pair = AttachedPair();
  if (!pair) throw Failure("nothing is attached: the module mssd is not loaded");
  UnloadModule();
  // mkfs may have overwritten a partition table behind the kernel's back.
  for (const std::string& node : {pair->memory, pair->block}) ForgetPartitions(node);
  fmt::print("Detached {} and {}\n", pair->memory, pair->block);
  return kExitSuccess;
}

}  // namespace
}  // namespace mssdfs::devices

void mssdfs::RegisterAttach(Command& mssdfs) {
  const auto arguments = std::make_shared<devices::AttachArguments>();
  Command attach = mssdfs.Subcommand(
      "attach", "Load the driver on two namespaces, which become /dev/mssd0; needs root",
      "mssdfs attach /dev/pmem0 /dev/nvme0n1", [arguments] { return devices::Attach(*arguments); });
  attach.Required("MEMORY", "An NVDIMM namespace in fsdax mode", &arguments->pair.memory);
  attach.Required("BLOCK", "An NVMe namespace, or another block device", &arguments->pair.block);
  attach.Flag("--force", "Take a device that holds other data, unless it is in use",
              &arguments->force);
  attach.Number("--wait", 0, 3600, "Seconds to wait for the devices to appear (default: 0)",
                &arguments->wait_seconds);
  attach.Optional("--module", "FILE", "The mssd.ko to load (default: the installed one)",
                  &arguments->module);
  mssdfs.Subcommand("detach", "Unload the driver, and keep the volume on its devices; needs root",
                    "mssdfs detach", devices::Detach);
}
