// Calls that only the kernel can serve, which it can through the FUSE mount.
#include <linux/aio_abi.h>
#include <linux/io_uring.h>

#include <span>

#include "ulibfs/preload/call_numbers.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/ahead.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/pointers/probe.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

template <typename T>
bool IsReadable(const T* object) {
  return EndsAllow(Access::kRead, Word(object), sizeof(T));
}

long WithRealFiles(const Call& /*call*/) {
  MakeAllReal();
  return kToKernel;
}

long WithoutPreload(const Call& /*call*/) {
  StepAside();
  return kToKernel;
}

long Submit(const Call& call) {
  constexpr long kMostRequests = 1 << 16;
  const iocb* const* requests = call[2];
  if (!VolumeWasUsed() || requests == nullptr || call.words[1] < 0) return kToKernel;
  for (const iocb* const& request : std::span(requests, std::min(call.words[1], kMostRequests))) {
    if (!IsReadable(&request) || !IsReadable(request)) break;
    OR_FAIL(Expose(static_cast<int>(request->aio_fildes)));
  }
  return kToKernel;
}

// A ring can open, use and close any descriptor unseen. Many programs only make one, to see that
// they can.
void ServeRingCalls() {
  Serve({SYS_io_uring_setup}, [](const Call& call) {
    const io_uring_params* wanted = call[1];
    return IsReadable(wanted) && (wanted->flags & IORING_SETUP_SQPOLL) != 0 ? WithoutPreload(call)
                                                                            : kToKernel;
  });
  Serve({SYS_io_uring_enter},
        [](const Call& call) { return unsigned{call[1]} != 0 ? WithoutPreload(call) : kToKernel; });
  Serve({SYS_io_uring_register}, [](const Call& call) {
    return unsigned{call[1]} != IORING_REGISTER_PROBE ? WithoutPreload(call) : kToKernel;
  });
}

}  // namespace

void ServeKernelCalls() {
  ServeRingCalls();
  ServeWaitingCalls();
  Serve({SYS_io_submit}, Submit);
  // After these the prefix may mean something else.
  Serve({SYS_chroot, SYS_pivot_root, SYS_setns, SYS_umount2}, WithoutPreload);
  Serve({SYS_fanotify_mark, SYS_swapon, SYS_swapoff, SYS_acct, SYS_open_tree, kOpenTreeAttr,
         SYS_mount_setattr, SYS_fspick, SYS_fsconfig, SYS_quotactl, SYS_name_to_handle_at,
         kFileGetattr, kFileSetattr, SYS_kcmp, SYS_landlock_add_rule},
        WithRealFiles);
  // The kernel could not apply its rules to the library's calls.
  Serve({SYS_landlock_restrict_self}, WithoutPreload);
  Serve({SYS_quotactl_fd, SYS_open_by_handle_at, kCachestat, SYS_finit_module, SYS_kexec_file_load},
        [](const Call& call, int /*file*/) { return ExposeOr(call[0], 0); });
}

}  // namespace mssdfs::preload
