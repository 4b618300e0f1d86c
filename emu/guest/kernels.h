#ifndef MSSDFS_EMU_GUEST_KERNELS_H_
#define MSSDFS_EMU_GUEST_KERNELS_H_

#include <algorithm>
#include <iterator>
#include <string_view>

namespace mssdfs {

// What list-kernels.sh printed when this was built. The first is the default.
inline constexpr const char* kGuestKernels[] = {MSSDFS_GUEST_KERNELS};

inline bool DebianHasKernel(std::string_view series) {
  return std::ranges::find(kGuestKernels, series) != std::end(kGuestKernels);
}

}  // namespace mssdfs

#endif  // MSSDFS_EMU_GUEST_KERNELS_H_
