#include "tools/crashtest/threads/page_trap.h"

#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs::crashtest {
namespace {

PageTrap* installed = nullptr;

void Protect(std::span<std::byte> pages, int protection) {
  MSSDFS_CHECK(mprotect(pages.data(), pages.size(), protection) == 0);
}

}  // namespace

PageTrap::PageTrap(PageRanges ranges, std::function<void()> sprung)
    : ranges_(std::move(ranges)), sprung_(std::move(sprung)) {
  MSSDFS_CHECK(std::exchange(installed, this) == nullptr);
  struct sigaction action {};
  action.sa_sigaction = OnFault;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGSEGV, &action, &previous_);
}

PageTrap::~PageTrap() {
  Disarm();
  sigaction(SIGSEGV, &previous_, nullptr);
  installed = nullptr;
}

void PageTrap::Arm(uint64_t turns) {
  turns_left_ = turns;
  open_ = {};
  for (const auto range : ranges_) Protect(range, PROT_NONE);
}

void PageTrap::Disarm() {
  if (std::exchange(turns_left_, 0) == 0) return;
  for (const auto range : ranges_) Protect(range, PROT_READ | PROT_WRITE);
}

void PageTrap::OnFault(int /*signal*/, siginfo_t* fault, void* /*context*/) {
  auto* const address = static_cast<std::byte*>(fault->si_addr);
  for (const auto range : installed->ranges_) {
    if (address < range.data() || address >= range.data() + range.size()) continue;
    const int old_errno = errno;
    installed->TurnTo(&range[AlignDown(address - range.data(), kPageBytes)]);
    errno = old_errno;
    return;
  }
  // The fault is a real one, and comes again.
  sigaction(SIGSEGV, &installed->previous_, nullptr);
}

void PageTrap::TurnTo(std::byte* page) {
  if (turns_left_ == 1) {
    Disarm();
    return sprung_();
  }
  turns_left_--;
  if (open_[0] != nullptr) Protect({open_[0], kPageBytes}, PROT_NONE);
  open_ = {open_[1], page};
  Protect({page, kPageBytes}, PROT_READ | PROT_WRITE);
}

}  // namespace mssdfs::crashtest
