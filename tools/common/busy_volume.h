#ifndef MSSDFS_TOOLS_COMMON_BUSY_VOLUME_H_
#define MSSDFS_TOOLS_COMMON_BUSY_VOLUME_H_

#include <cerrno>
#include <chrono>
#include <thread>

namespace mssdfs {

// `fusermount3 -u` returns a moment before the server has let go of its volume. So this repeats
// attempt(), a call that needs the volume to itself, for a while if it fails with EBUSY.
template <typename Attempt>
int RepeatWhileBusy(const Attempt& attempt,
                    std::chrono::seconds patience = std::chrono::seconds(1)) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (true) {
    const int result = attempt();
    if (result >= 0 || errno != EBUSY || std::chrono::steady_clock::now() > deadline) return result;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_BUSY_VOLUME_H_
