#include "ulibfs/device/memory/poison_guard.h"

#include <ucontext.h>

#include <algorithm>
#include <csetjmp>
#include <csignal>

#include "ulibfs/format/addresses.h"

namespace mssdfs {
namespace {

struct Landing {
  sigjmp_buf place;
  const PoisonGuard* guard;
  Landing* outer;
};

constinit thread_local Landing* volatile innermost_landing = nullptr;
struct sigaction programs_action;

[[noreturn]] void Land() { siglongjmp(innermost_landing->place, 1); }

// The jump comes after the handler has returned, so that the kernel restores the thread's state.
void ResumeAtLanding(ucontext_t& context) {
  constexpr greg_t kRedZone = 128;
  greg_t* const registers = context.uc_mcontext.gregs;
  registers[REG_RSP] = ((registers[REG_RSP] - kRedZone) & ~greg_t{15}) - greg_t{sizeof(greg_t)};
  registers[REG_RIP] = reinterpret_cast<greg_t>(&Land);
  // A copy may have been running backwards.
  constexpr greg_t kDirectionFlag = 0x400;
  registers[REG_EFL] &= ~kDirectionFlag;
}

void OnBusError(int signal, siginfo_t* information, void* context) {
  const bool is_fault = information->si_code > 0 && information->si_code != BUS_MCEERR_AO;
  const Landing* const landing = innermost_landing;
  if (is_fault && landing != nullptr && landing->guard->Watches(information->si_addr)) {
    ResumeAtLanding(*static_cast<ucontext_t*>(context));
  } else if (programs_action.sa_handler == SIG_IGN && !is_fault) {
    return;
  } else if (programs_action.sa_handler == SIG_DFL || programs_action.sa_handler == SIG_IGN) {
    std::signal(SIGBUS, SIG_DFL);
    if (!is_fault) raise(SIGBUS);
  } else {
    const struct sigaction action = programs_action;
    if ((action.sa_flags & SA_RESETHAND) != 0) programs_action.sa_handler = SIG_DFL;
    (action.sa_flags & SA_SIGINFO) != 0 ? action.sa_sigaction(signal, information, context)
                                        : action.sa_handler(signal);
  }
}

bool InstallHandler() {
  sigaction(SIGBUS, nullptr, &programs_action);
  struct sigaction action = programs_action;
  action.sa_sigaction = OnBusError;
  action.sa_flags = (action.sa_flags & (SA_RESTART | SA_NODEFER)) | SA_SIGINFO | SA_ONSTACK;
  return sigaction(SIGBUS, &action, nullptr) == 0;
}

}  // namespace

void PoisonGuard::Watch(size_t place, std::span<const std::byte> range) {
  static const bool installed = InstallHandler();
  ranges_.at(place) = range;
  active_ = installed;
}

bool PoisonGuard::Watches(const void* address) const {
  return std::ranges::any_of(ranges_, [address](std::span<const std::byte> range) {
    return reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(range.data()) <
           range.size();
  });
}

bool PoisonGuard::Catch(FunctionRef<void()> access) const {
  Landing landing;
  landing.guard = this;
  landing.outer = innermost_landing;
  if (sigsetjmp(landing.place, 0) != 0) {
    innermost_landing = landing.outer;
    if (flag_ != nullptr) *flag_ = true;
    return false;
  }
  // For an exception, too.
  struct Leaving {
    ~Leaving() { innermost_landing = outer; }
    Landing* outer;
  } const leaving{landing.outer};
  innermost_landing = &landing;
  access();
  return true;
}

bool PoisonGuard::Probe(const void* data, uint64_t bytes) const {
  return Catch([=] {
    for (uint64_t at = 0; at < bytes; at += kLineBytes)
      Touch(static_cast<const std::byte*>(data) + at);
  });
}

}  // namespace mssdfs
