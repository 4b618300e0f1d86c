// mssdfs vm: boots the guest on a volume, runs one command there, and powers off.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/socket.h>
#include <ulibfs/ulibfs.h>
#include <unistd.h>

#include <memory>

#include "emu/guest/kernels.h"
#include "tools/common/failure.h"
#include "tools/common/sizes.h"
#include "tools/common/waiting_line.h"
#include "tools/subcommands.h"
#include "tools/vm/guest_files.h"
#include "tools/vm/images.h"
#include "tools/vm/kernel_log.h"
#include "tools/vm/qemu_process.h"
#include "tools/vm/relay.h"
#include "tools/vm/terminal.h"

namespace mssdfs {
namespace {

struct VmArguments {
  std::optional<std::string> volume;
  std::string kernel = kGuestKernels[0];
  std::string accelerator = "auto";
  std::optional<std::string> memory_zone;
  std::optional<std::string> block_zone;
  std::optional<std::string> ram;
  std::string domain = "unknown";
  bool cxl = false;
  bool clean_log = false;
  std::vector<std::string> command;
};

std::optional<uint64_t> ParseSize(std::string_view option, const std::optional<std::string>& text,
                                  uint64_t least) {
  if (!text) return std::nullopt;
  uint64_t bytes = 0;
  if (ulibfs_parse_size(text->c_str(), &bytes) != 0) {
    throw UsageError(fmt::format("{}: {}", option, ulibfs_last_error()));
  }
  if (bytes < least) {
    throw UsageError(
        fmt::format("{}: '{}' is too small; the least is {}", option, *text, FormatSize(least)));
  }
  return bytes;
}

// The least zone of at least this size that, with its header, fills a CXL device.
uint64_t CxlZoneBytes(uint64_t bytes) {
  return AlignUp(bytes + kNamespaceHeaderBytes, kCxlCapacityUnit) - kNamespaceHeaderBytes;
}

VolumeImages ChooseImages(const VmArguments& arguments) {
  const auto memory_zone = ParseSize("--memory-zone", arguments.memory_zone, 16 * kMiB);
  const auto block_zone = ParseSize("--block-zone", arguments.block_zone, kMiB);
  if (!arguments.volume) {
    const uint64_t memory = arguments.cxl ? CxlZoneBytes(memory_zone.value_or(510 * kMiB))
                                          : memory_zone.value_or(512 * kMiB);
    return MakeScratchImages(memory, block_zone.value_or(kGiB));
  }
  if (memory_zone || block_zone) {
    throw UsageError("--memory-zone and --block-zone size a scratch volume, so they exclude VOL");
  }
  VolumeImages images = OpenVolumeImages(*arguments.volume);
  if (const uint64_t zone = images.memory.Size() - kNamespaceHeaderBytes;
      arguments.cxl && zone != CxlZoneBytes(zone)) {
    throw Failure(fmt::format(
        "{0}/memory: a CXL device has a multiple of 256 MiB, and this image has {1} MiB; run "
        "`mssdfs grow {0} --memory-zone {2}M`",
        *arguments.volume, images.memory.Size() / kMiB, CxlZoneBytes(zone) / kMiB));
  }
  return images;
}

std::string ChooseAccelerator(const VmArguments& arguments) {
  if (!arguments.cxl)
    return arguments.accelerator == "auto" ? BestAccelerator() : arguments.accelerator;
  if (arguments.accelerator == "kvm") {
    throw UsageError(
        "--cxl excludes --accel kvm: QEMU traps each access to CXL memory, and KVM cannot then "
        "carry out the vector instructions that copy to it");
  }
  if (arguments.domain != "unknown") {
    throw UsageError(
        "--cxl excludes --persistence-domain: Linux gives every CXL region memory_controller");
  }
  return "tcg";
}

// The kernel keeps 64 bytes of RAM for each page of an NVDIMM that is in use.
uint64_t DefaultRamBytes(const VolumeImages& volume, const PeerImages& peers) {
  return 2 * kGiB + (volume.memory.Size() + 2 * peers.nvdimms[0].Size()) / 64;
}

// Otherwise an image could be opened as standard output.
void FillClosedStandardStreams() {
  for (int fd = 0; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
}

[[noreturn]] void ReportDeath(std::string_view what, const HostFd& console,
                              const QemuProcess& qemu) {
  const std::string log = KernelLogTail(console.ReadAll());
  const std::string messages = KernelLogTail(qemu.Messages());
  throw Failure(fmt::format("the guest {}{}{}{}{}", what, log.empty() ? "" : "\nIts log ends:", log,
                            messages.empty() ? "" : "\nQEMU said:", messages));
}

// Returns the command's exit status, or nothing if KVM was only a guess, and does not work.
std::optional<int> RunGuest(const VmArguments& arguments, const std::string& accelerator,
                            std::optional<uint64_t> ram_bytes, const GuestFiles& files,
                            const VolumeImages& volume, const HostFd& console) {
  const Job job = {
      arguments.command.empty() ? std::vector<std::string>{"bash", "--norc"} : arguments.command,
      GuestEnvironment(files, accelerator), FindTerminal()};
  const HostFd initramfs = MakeInitramfs(files, job);
  const PeerImages peers = MakePeerImages(volume);

  int ends[2] = {-1, -1};
  socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends);
  const HostFd channel(ends[0], "cannot make a socket");
  // QEMU's end is closed here at once, so that its death ends the channel.
  const QemuProcess qemu(
      DescribeToQemu({accelerator, ram_bytes.value_or(DefaultRamBytes(volume, peers)),
                      arguments.cxl, arguments.domain, files.kernel + "/vmlinux", initramfs, volume,
                      peers, console, HostFd(ends[1], "cannot make a socket")}));

  std::optional<WaitingLine> booting(std::in_place, "booting Linux " + arguments.kernel);
  const bool up = AwaitBoot(channel.get(), accelerator == "kvm" ? 30 : 240);
  booting.reset();
  if (!up) {
    if (accelerator == "kvm" && arguments.accelerator == "auto") return std::nullopt;
    ReportDeath("did not start", console, qemu);
  }
  const std::optional<int> status = RelayStreams(channel.get(), job.terminal.has_value());
  if (!status) ReportDeath("died before the command ended", console, qemu);
  return status;
}

int Vm(const VmArguments& arguments) {
  FillClosedStandardStreams();
  const std::optional<uint64_t> ram_bytes = ParseSize("--ram", arguments.ram, 256 * kMiB);
  const std::string accelerator = ChooseAccelerator(arguments);
  const GuestFiles files = FindGuestFiles(arguments.kernel);
  const VolumeImages volume = ChooseImages(arguments);
  const HostFd console = HostFd::InMemory("guest-console");
  std::optional<int> status = RunGuest(arguments, accelerator, ram_bytes, files, volume, console);
  if (!status) {
    fmt::print(stderr,
               "mssdfs vm: the guest did not start under KVM, so it is emulated; --accel tcg saves "
               "the wait\n");
    if (ftruncate(console.get(), 0) != 0) throw Failure("cannot clear the guest's log");
    status = RunGuest(arguments, "tcg", ram_bytes, files, volume, console);
  }
  if (arguments.volume) SyncImages(volume);

  const std::string complaint = FirstKernelComplaint(console.ReadAll());
  if (complaint.empty()) return *status;
  fmt::print(stderr, "mssdfs vm: the guest's kernel log is not clean:{}\n", complaint);
  return arguments.clean_log && *status == kExitSuccess ? kExitFailure : *status;
}

}  // namespace

void RegisterVm(Command& mssdfs) {
  const auto arguments = std::make_shared<VmArguments>();
  Command vm = mssdfs.Subcommand(
      "vm", "Run a command in a QEMU guest that has the volume at /dev/mssd0",
      "mssdfs vm --kernel 6.12 -- mssdfs info /dev/mssd0", [arguments] { return Vm(*arguments); });
  vm.Optional("VOL", "", "A volume's directory (default: a scratch volume)", &arguments->volume);
  vm.Choice("--kernel", {"6.1", "6.12"},
            fmt::format("Debian's kernel to boot (default: {})", kGuestKernels[0]),
            &arguments->kernel);
  vm.Choice("--accel", {"auto", "kvm", "tcg"},
            "KVM or software emulation (default: KVM if it works)", &arguments->accelerator);
  vm.Optional("--memory-zone", "SIZE", "Of the scratch volume (default: 512M)",
              &arguments->memory_zone);
  vm.Optional("--block-zone", "SIZE", "Of the scratch volume (default: 1G)",
              &arguments->block_zone);
  vm.Optional("--ram", "SIZE", "The guest's RAM (default: 2G, and 1/64 of its NVDIMMs)",
              &arguments->ram);
  vm.Flag("--cxl", "Put the memory zone on a CXL Type 3 device, rather than an NVDIMM",
          &arguments->cxl);
  vm.Choice("--persistence-domain", {"unknown", "memory_controller", "cpu_cache"},
            "What the firmware says of the NVDIMMs (default: unknown)", &arguments->domain);
  vm.Flag("--clean-log", "Fail if the guest's kernel logs a warning, a bug or an oops",
          &arguments->clean_log);
  vm.Trailing("COMMAND", "What to run, in the current directory (default: a shell)",
              &arguments->command);
}

}  // namespace mssdfs
