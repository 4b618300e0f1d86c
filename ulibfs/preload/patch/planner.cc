#include "ulibfs/preload/patch/planner.h"

#include <fcntl.h>
#include <unistd.h>

#include <span>

#include "ulibfs/preload/process/quiet_child.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// It is kept off the stack, which may be a small one of a thread's.
struct ScannerRun {
  PathText program;
  PlanWithSites answer;
};

[[noreturn]] void BecomeScanner(const char* program, bool every_site, long input, long output) {
  // Either may have the number that the other needs.
  constexpr int kPastStandard = 3;
  const long moved_output = Kernel(SYS_fcntl, output, F_DUPFD, kPastStandard);
  Kernel(SYS_dup2, input, STDIN_FILENO);
  Kernel(SYS_fcntl, STDIN_FILENO, F_SETFD, 0);
  Kernel(SYS_dup2, moved_output, STDOUT_FILENO);
  Kernel(SYS_close, STDERR_FILENO);
  const std::array<const char*, 3> arguments = {program, every_site ? kEverySiteOption : nullptr};
  Kernel(SYS_execve, program, arguments.data(), &arguments.back());
  Kernel(SYS_exit_group, 1);
  __builtin_unreachable();
}

// The caller is a quiet child. The answer's length shows whether the scanner got to its end.
bool RunScanner(long input, bool every_site, ScannerRun& run) {
  std::array<int, 2> ends{};
  if (Kernel(SYS_pipe2, ends.data(), O_CLOEXEC) != 0) return false;
  const long scanner = Kernel(SYS_clone, SIGCHLD, 0, 0, 0, 0);
  if (scanner == 0) BecomeScanner(run.program.c_str(), every_site, input, ends[1]);
  if (scanner < 0) return false;
  Kernel(SYS_close, ends[1]);
  size_t bytes = 0;
  for (long got = 1; got > 0; bytes += std::max(got, 0L)) {
    got = Kernel(SYS_read, ends[0], Word(&run.answer) + bytes, sizeof(run.answer) - bytes);
  }
  Kernel(SYS_close, ends[0]);
  Kernel(SYS_wait4, scanner, nullptr, 0, nullptr);
  return bytes == offsetof(PlanWithSites, sites) + run.answer.plan.site_count * sizeof(Site);
}

long CopyLoadedImage(const dl_phdr_info& object) {
  const long copy = OR_FAIL(Kernel(SYS_memfd_create, "image", 0));
  for (const ElfW(Phdr) & segment : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
    if (segment.p_type != PT_LOAD) continue;
    const long bytes = Word(segment.p_filesz);
    const long address = Word(object.dlpi_addr + segment.p_vaddr);
    if (Kernel(SYS_pwrite64, copy, address, bytes, segment.p_offset) != bytes) return -EIO;
  }
  return copy;
}

}  // namespace

// open() runs in the child, and returns the file to scan.
template <typename Open>
const PlanWithSites* Planner::Scan(bool every_site, const Open& open) {
  const long shared = Kernel(SYS_mmap, nullptr, sizeof(ScannerRun), PROT_READ | PROT_WRITE,
                             MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared < 0) return nullptr;
  auto& run = *reinterpret_cast<ScannerRun*>(shared);
  run.program.Append(std::string_view(settings.preload.data(), settings.preload.rfind('/') + 1),
                     kScannerName);
  const bool scanned = InQuietChild([&] {
    const long file = open();
    struct stat status = {};
    if (Kernel(SYS_fstat, file, &status) != 0 || !RunScanner(file, every_site, run)) return false;
    // A file with no name is a copy, which nobody will ask about again.
    if (status.st_nlink != 0) PlanCache::Store(PlanKey::Of(status, every_site), run.answer);
    return true;
  });
  if (scanned) {
    result_->plan = run.answer.plan;
    std::copy_n(run.answer.sites.begin(), run.answer.plan.site_count, result_->sites.begin());
  }
  Kernel(SYS_munmap, shared, sizeof(ScannerRun));
  return scanned ? result_.get() : nullptr;
}

const PlanWithSites* Planner::ForDescriptor(int fd) {
  struct stat status = {};
  if (!result_.ok() || Kernel(SYS_fstat, fd, &status) != 0) return nullptr;
  if (cache_.Find(PlanKey::Of(status, /*every_site=*/false), result_[0])) return result_.get();
  return Scan(/*every_site=*/false, [fd] { return fd; });
}

const PlanWithSites* Planner::ForLoaded(const dl_phdr_info& object, const char* path,
                                        bool every_site) {
  if (!result_.ok()) return nullptr;
  if (struct stat status = {}; Kernel(SYS_stat, path, &status) == 0 && S_ISREG(status.st_mode)) {
    if (cache_.Find(PlanKey::Of(status, every_site), result_[0])) return result_.get();
    const auto open = [path] { return Kernel(SYS_open, path, O_RDONLY); };
    if (const PlanWithSites* plan = Scan(every_site, open)) return plan;
  }
  return ForImage(object, every_site);
}

const PlanWithSites* Planner::ForImage(const dl_phdr_info& object, bool every_site) {
  return result_.ok() ? Scan(every_site, [&object] { return CopyLoadedImage(object); }) : nullptr;
}

}  // namespace mssdfs::preload
