// The system calls that are newer than the oldest headers that we build with.
#ifndef ULIBFS_PRELOAD_CALL_NUMBERS_H_
#define ULIBFS_PRELOAD_CALL_NUMBERS_H_

#include <sys/syscall.h>

namespace mssdfs::preload {

inline constexpr int kUprobe = 336;
inline constexpr int kCachestat = 451;
inline constexpr int kFchmodat2 = 452;
inline constexpr int kMseal = 462;
inline constexpr int kSetxattrat = 463;
inline constexpr int kGetxattrat = 464;
inline constexpr int kListxattrat = 465;
inline constexpr int kRemovexattrat = 466;
inline constexpr int kOpenTreeAttr = 467;
inline constexpr int kFileGetattr = 468;
inline constexpr int kFileSetattr = 469;
inline constexpr int kRseqSliceYield = 471;

// Whether we know what the call does. Before a number is added, each path that its call takes needs
// a handler. Linux has left those after uprobe and before pidfd_send_signal unused.
constexpr bool IsKnownCall(int number) {
  return number <= kUprobe || (number >= SYS_pidfd_send_signal && number <= kRseqSliceYield);
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALL_NUMBERS_H_
