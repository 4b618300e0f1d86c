#include "ulibfs/base/write_watch.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include <array>
#include <cerrno>
#include <span>

namespace mssdfs {
namespace {

// These are Linux 6.7's, which Debian 12's headers lack.
constexpr uint64_t kFeatureWpAsync = 1 << 15;
constexpr uint64_t kPageIsWpAllowed = 1 << 0;
constexpr uint64_t kPageIsWritten = 1 << 1;
constexpr uint64_t kPageIsPresent = 1 << 3;
constexpr uint64_t kPageIsSwapped = 1 << 4;  // as is the marker of a protected page that is absent

// The kernel calls it page_region.
struct ScannedRun {
  uint64_t start;
  uint64_t end;
  uint64_t categories;
};

// The kernel calls it pm_scan_arg.
struct PagemapScan {
  uint64_t size = sizeof(PagemapScan);
  uint64_t flags = 0;
  uint64_t start = 0;
  uint64_t end = 0;
  uint64_t walk_end = 0;
  ScannedRun* vec = nullptr;
  uint64_t vec_len = 0;
  uint64_t max_pages = 0;
  uint64_t category_inverted = 0;
  uint64_t category_mask = 0;
  uint64_t category_anyof_mask = 0;
  uint64_t return_mask = 0;
};
static_assert(sizeof(PagemapScan) == 96);

constexpr auto kPagemapScan = _IOWR('f', 16, PagemapScan);

}  // namespace

bool WriteWatch::Open() {
  if (faults_.valid() || unsupported_) return faults_.valid();
  UniqueFd made(static_cast<int>(syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY)));
  uffdio_api api{.api = UFFD_API, .features = kFeatureWpAsync, .ioctls = 0};
  if (!made.valid() || ioctl(made.get(), UFFDIO_API, &api) != 0) {
    unsupported_ = errno != EMFILE && errno != ENFILE && errno != ENOMEM;
    return false;
  }
  // A program that has closed its standard streams expects to get their numbers again.
  if (made.get() <= STDERR_FILENO)
    made = UniqueFd(fcntl(made.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
  faults_ = std::move(made);
  return faults_.valid();
}

bool WriteWatch::Register(Interval addresses) {
  uffdio_register request{
      .range = {addresses.begin, addresses.size()}, .mode = UFFDIO_REGISTER_MODE_WP, .ioctls = 0};
  return getpid() == process_ && Open() && ioctl(faults_.get(), UFFDIO_REGISTER, &request) == 0;
}

bool WriteWatch::Protect(Interval addresses) const {
  uffdio_writeprotect request{.range = {addresses.begin, addresses.size()},
                              .mode = UFFDIO_WRITEPROTECT_MODE_WP};
  return ioctl(faults_.get(), UFFDIO_WRITEPROTECT, &request) == 0;
}

// Asking for the written pages would be quicker. But a written page that reclaim or MADV_DONTNEED
// has unmapped leaves no entry, or no page table, and not every kernel reports that as written.
bool WriteWatch::FindUnprotected(Interval addresses, std::vector<Interval>& found) const {
  if (getpid() != process_) return false;
  const NoCancellation no_cancellation;
  const UniqueFd pagemap(open("/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC));
  std::array<ScannedRun, 128> runs{};
  for (bool more = true; more && !addresses.empty();) {
    PagemapScan scan{.start = addresses.begin,
                     .end = addresses.end,
                     .vec = runs.data(),
                     .vec_len = runs.size(),
                     .category_inverted = kPageIsWritten,
                     .category_mask = kPageIsWpAllowed | kPageIsWritten,
                     .category_anyof_mask = kPageIsPresent | kPageIsSwapped,
                     .return_mask = kPageIsWpAllowed};
    const int count = ioctl(pagemap.get(), kPagemapScan, &scan);
    if (count < 0) return false;
    for (const ScannedRun& clean : std::span(runs).first(count)) {
      if (clean.start > addresses.begin) found.push_back({addresses.begin, clean.start});
      addresses.begin = clean.end;
    }
    more = count == std::ssize(runs);
  }
  if (!addresses.empty()) found.push_back(addresses);
  return true;
}

}  // namespace mssdfs
