#include "tools/doctor/probes.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <fuse_lowlevel.h>
#include <linux/magic.h>
#include <linux/mman.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/statfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <functional>

#include "kdriver/mssd_ioctl.h"
#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/machine.h"
#include "tools/common/sizes.h"
#include "tools/devices/module.h"
#include "tools/devices/namespaces.h"
#include "tools/vm/kvm.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/segment.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/block/direct_io.h"
#include "ulibfs/device/block/ring.h"

namespace mssdfs::doctor {
namespace {

constexpr size_t kPage = 4 * kKiB;
constexpr size_t kHugePage = 2 * kMiB;

Finding Refused(std::string_view what, int error = errno) {
  return {false, fmt::format("{}: {}", what, ErrnoText(error))};
}

struct Ending {
  int status;        // as waitpid gives it
  std::string said;  // the first line on standard error
};

// For what may be killed, or print. No signal but SIGKILL stops it half way.
Ending InChild(const std::function<int()>& work) {
  std::array<int, 2> ends{};
  const pid_t child = pipe2(ends.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (child < 0) throw Failure("cannot start a process: " + ErrnoText());
  if (child == 0) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, nullptr);
    prctl(PR_SET_DUMPABLE, 0);
    dup2(ends[1], STDERR_FILENO);
    _exit(work());
  }
  close(ends[1]);
  const UniqueFd output(ends[0]);
  Ending ending{};
  char buffer[256];
  for (ssize_t got = 0; (got = read(output.get(), buffer, sizeof(buffer))) > 0;) {
    ending.said.append(buffer, got);
  }
  ending.said = ending.said.substr(0, ending.said.find('\n'));
  if (TEMP_FAILURE_RETRY(waitpid(child, &ending.status, 0)) != child) {
    throw Failure("cannot wait for a process: " + ErrnoText());
  }
  return ending;
}

int MountAndUnmount(const std::string& directory) {
  const fuse_lowlevel_ops no_operations = {};
  std::string program = "mssdfs";
  char* words[] = {program.data()};
  fuse_args arguments = FUSE_ARGS_INIT(1, words);
  fuse_session* session =
      fuse_session_new(&arguments, &no_operations, sizeof(no_operations), nullptr);
  if (session == nullptr || fuse_session_mount(session, directory.c_str()) != 0) return 1;
  fuse_session_unmount(session);
  return 0;
}

}  // namespace

Finding ProbeSharedMemory() {
  const Result<SharedSegment> segment = SharedSegment::Create(kHugePage, -1);
  if (segment.ok()) return {true, "made a System V segment"};
  return Refused("shmget", segment.code());
}

Finding ProbeIoUring() {
  const int status = InChild(Ring::Refusal).status;
  if (WIFSIGNALED(status)) {
    return {false, fmt::format("a process that tries it is killed, so set {}=off", Ring::kSwitch)};
  }
  const int error = WEXITSTATUS(status);
  if (error == 0) return {true, "made and entered a ring"};
  if (error == ECANCELED) return {false, fmt::format("{} is off", Ring::kSwitch)};
  return Refused("the kernel or a seccomp filter says", error);
}

Finding ProbeDirectIo(const std::string& directory) {
  const DirectoryRemover scratch(MakeFreshDirectory(directory, "mssdfs-doctor"));
  const UniqueFd file(
      open((scratch.path() + "/probe").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  StartDirectIo(file.get());
  alignas(kPage) static const char page[kPage] = {};
  if (!file.valid() ||
      TransferOrFallBack(file.get(), [&] { return pwrite(file.get(), page, kPage, 0); }) < 0) {
    throw Failure(fmt::format("{}: cannot write a file there: {}", directory, ErrnoText()));
  }
  if (UsesDirectIo(file.get())) return {true, "wrote a page in " + directory};
  struct statfs holder = {};
  const bool in_memory = fstatfs(file.get(), &holder) == 0 &&
                         (holder.f_type == TMPFS_MAGIC || holder.f_type == RAMFS_MAGIC);
  return {false, fmt::format("the file system of {} does not offer it", directory),
          in_memory ? "A block zone there is in memory, and has no cache to bypass." : nullptr};
}

Finding ProbeHugePages() {
  const UniqueFd file(memfd_create("mssdfs-doctor", MFD_CLOEXEC));
  if (!file.valid() || ftruncate(file.get(), kHugePage) != 0) return Refused("memfd_create");
  const auto image = Mapping::OfFile(file.get(), 0, kHugePage, PROT_READ | PROT_WRITE, MAP_SHARED);
  if (!image.ok()) return Refused("mmap", image.code());
  *image->data() = std::byte{1};
  constexpr int kAttempts = 20;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    if (madvise(image->data(), kHugePage, MADV_COLLAPSE) == 0) {
      return {true, "made a 2 MiB page of tmpfs"};
    }
    if (errno != EAGAIN) break;
  }
  if (errno != EINVAL) return Refused("MADV_COLLAPSE");
  return {false, "MADV_COLLAPSE needs Linux 6.1, with transparent huge pages allowed"};
}

Finding ProbeFuse() {
  if (!UniqueFd(open("/dev/fuse", O_RDWR | O_CLOEXEC)).valid()) return Refused("/dev/fuse");
  if (geteuid() != 0 && access("/etc/mtab", R_OK) != 0) {
    return Refused("fusermount3 could not unmount: /etc/mtab");
  }
  const DeferredInterrupt deferred;
  const DirectoryRemover place(MakeFreshDirectory(ScratchParent(), "mssdfs-doctor"));
  const Ending ending = InChild([&] { return MountAndUnmount(place.path()); });
  if (ending.status == 0) return {true, "mounted and unmounted"};
  return {false, ending.said.empty() ? "the mount was refused" : ending.said};
}

Finding ProbeKvm() {
  const std::string obstacle = WhyKvmIsUnusable();
  return {obstacle.empty(), obstacle.empty() ? "made a virtual machine" : obstacle};
}

Finding ProbeNvdimm() {
  const std::vector<devices::Namespace> all = devices::ListNvdimmNamespaces();
  if (all.empty()) return {false, "there is no namespace"};
  const auto usable = std::count_if(all.begin(), all.end(),
                                    [](const auto& space) { return space.problem.empty(); });
  const bool promised = std::ranges::any_of(all, [](const auto& space) {
    return space.problem.empty() && space.domain >= PersistenceDomain::kMemoryController;
  });
  return {
      usable != 0,
      fmt::format("{} of {} namespaces can hold a zone: see `mssdfs devices`", usable, all.size()),
      usable == 0 || promised ? nullptr
                              : "The platform does not say that any of them outlives a power cut."};
}

Finding ProbeModule() {
  const std::optional<devices::Pair> pair = devices::AttachedPair();
  if (!pair) {
    const std::optional<std::string> file = devices::FindModule();
    return {false, file ? *file + " is not loaded: see `mssdfs attach`"
                        : "it is not installed for this kernel"};
  }
  UniqueFd node;
  for (const char* path : {devices::kBlockNode, devices::kMemoryNode}) {
    node = UniqueFd(open(path, O_RDWR | O_CLOEXEC));
    if (node.valid()) continue;
    if (errno != EACCES) return Refused(path);
    return {false,
            fmt::format("it is loaded, but this user may not open {}: join the group mssd", path)};
  }
  mssd_info info{};
  if (ioctl(node.get(), MSSD_IOC_INFO, &info) != 0) return Refused(devices::kMemoryNode);
  if (info.abi_version < MSSD_ABI_VERSION) return {false, "it is older than this command"};
  return {true, fmt::format("{} has {} on {} and {} on {}", devices::kMemoryNode,
                            FormatSize(info.zone_bytes), pair->memory, FormatSize(info.block_bytes),
                            pair->block)};
}

}  // namespace mssdfs::doctor
