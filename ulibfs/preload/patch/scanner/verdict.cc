#include "ulibfs/preload/patch/scanner/verdict.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>

namespace mssdfs::preload {
namespace {

// None of these can name a file, or a descriptor of one.
// clang-format off
constexpr std::array kHarmlessCalls = {
    // Threads and processes.
    SYS_futex, SYS_futex_waitv, SYS_set_robust_list, SYS_get_robust_list, SYS_set_tid_address,
    SYS_rseq, SYS_membarrier, SYS_clone, SYS_clone3, SYS_exit, SYS_exit_group, SYS_wait4,
    SYS_waitid, SYS_arch_prctl, SYS_prctl, SYS_sched_yield, SYS_sched_getaffinity,
    SYS_sched_setaffinity, SYS_sched_getparam, SYS_sched_setparam, SYS_sched_getscheduler,
    SYS_sched_setscheduler, SYS_getpriority, SYS_setpriority, SYS_getrlimit, SYS_setrlimit,
    SYS_prlimit64,
    // Questions.
    SYS_getpid, SYS_getppid, SYS_gettid, SYS_getuid, SYS_geteuid, SYS_getgid, SYS_getegid,
    SYS_getresuid, SYS_getresgid, SYS_getpgrp, SYS_getpgid, SYS_getsid, SYS_getcpu, SYS_getrandom,
    SYS_getrusage, SYS_uname, SYS_sysinfo, SYS_times,
    // Memory.
    SYS_brk, SYS_munmap, SYS_mremap, SYS_mprotect, SYS_madvise, SYS_mincore, SYS_mlock, SYS_munlock,
    SYS_mbind, SYS_get_mempolicy, SYS_set_mempolicy,
    // Signals.
    SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigpending, SYS_rt_sigsuspend,
    SYS_rt_sigtimedwait, SYS_rt_sigqueueinfo, SYS_rt_tgsigqueueinfo, SYS_sigaltstack, SYS_kill,
    SYS_tkill, SYS_tgkill, SYS_pause, SYS_restart_syscall,
    // Time.
    SYS_nanosleep, SYS_clock_nanosleep, SYS_clock_gettime, SYS_clock_getres, SYS_gettimeofday,
    SYS_time, SYS_alarm, SYS_getitimer, SYS_setitimer, SYS_timer_create, SYS_timer_settime,
    SYS_timer_gettime, SYS_timer_delete,
    // The end of asynchronous I/O.
    SYS_io_getevents, SYS_io_pgetevents, SYS_io_cancel, SYS_io_destroy,
};
// clang-format on

constexpr std::array kAsynchronousCalls = {SYS_io_uring_setup, SYS_io_uring_enter,
                                           SYS_io_uring_register, SYS_io_setup, SYS_io_submit};

bool IsAsynchronous(const FoundSite& found) {
  return std::ranges::count(kAsynchronousCalls, found.site.number) != 0;
}

bool IsHarmless(const FoundSite& found) {
  if (found.site.number == SYS_mmap) {
    return (found.fourth_argument.value_or(0) & MAP_ANONYMOUS) != 0;
  }
  return std::ranges::count(kHarmlessCalls, found.site.number) != 0;
}

}  // namespace

Plan::Verdict Judge(const ElfImage& image, std::vector<FoundSite>& sites) {
  const bool has_rings = std::ranges::any_of(sites, IsAsynchronous);
  std::erase_if(sites, [has_rings](const FoundSite& found) {
    // A library such as liburing maps and closes only its rings.
    const bool for_ring = found.site.number == SYS_mmap || found.site.number == SYS_close;
    return IsHarmless(found) || (has_rings && for_ring);
  });
  const auto can_be_caught = [](const FoundSite& found) {
    return IsAsynchronous(found) && found.site.form == Site::kWindow;
  };
  const bool is_go = image.IsGo();
  if (!is_go && std::ranges::all_of(sites, can_be_caught)) return Plan::kReachable;
  sites.clear();
  return is_go ? Plan::kGo : Plan::kOwnCalls;
}

}  // namespace mssdfs::preload
