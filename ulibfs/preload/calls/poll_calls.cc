// Waiting for descriptors. A file is always ready, so the kernel is only asked about the others.
#include <poll.h>
#include <sys/select.h>

#include <memory>
#include <span>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/calls/sleep_calls.h"
#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

long Poll(const Call& call) {
  constexpr short kReady = POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM;
  const unsigned count = call[1];
  if (!VolumeWasUsed() || call.words[0] == 0 || count > MSSDFS_DESCRIPTOR_LIMIT)
    return ServeSleep(call);
  const std::span<pollfd> all(static_cast<pollfd*>(call[0]), count);
  bool any_file = false;
  bool any_ready = false;
  for (const pollfd& entry : all) {
    if (!OnVolume(entry.fd)) continue;
    any_file = true;
    any_ready |= (entry.events & kReady) != 0;
  }
  if (!any_file) return ServeSleep(call);

  // The kernel passes over a negative descriptor. This offset leaves the program's own alone.
  constexpr int kHidden = INT_MIN / 2;
  for (pollfd& entry : all) {
    if (OnVolume(entry.fd)) entry.fd += kHidden;
  }
  long files_ready = 0;
  const auto reveal = [&] {
    for (pollfd& entry : all) {
      if (entry.fd >= 0 || !OnVolume(entry.fd - kHidden)) continue;
      entry.fd -= kHidden;
      entry.revents = static_cast<short>(entry.events & kReady);
      if (entry.revents != 0) files_ready++;
    }
  };
  const OnUnwind on_unwind(reveal);
  long result = any_ready ? Kernel(SYS_poll, all.data(), all.size(), 0) : AwaitThroughStops(call);
  reveal();
  if (result >= 0) result += files_ready;
  return result;
}

long Select(const Call& call) {
  if (!VolumeWasUsed()) return ServeSleep(call);
  constexpr int kWordBits = 64;
  const int end = std::min(int{call[0]}, SlotsEnd());
  const size_t words = (std::max(end, 0) + kWordBits - 1) / kWordBits;
  // For reading, for writing, and for exceptions, which a file never has.
  const std::array<uint64_t*, 3> sets = {call[1], call[2], call[3]};
  const auto files_in = [&](size_t set, size_t word) {
    uint64_t files = 0;
    for (uint64_t bits = sets[set] != nullptr ? sets[set][word] : 0; bits != 0; bits &= bits - 1) {
      const int fd = static_cast<int>(word) * kWordBits + __builtin_ctzl(bits);
      if (fd < end && OnVolume(fd)) files |= bits & -bits;
    }
    return files;
  };
  bool any_file = false;
  for (size_t i = 0; i < sets.size() * words; i++) any_file |= files_in(i / words, i % words) != 0;
  if (!any_file) return ServeSleep(call);

  const Scratch<uint64_t> taken(sets.size() * words);
  if (!taken.ok()) return -ENOMEM;
  long ready = 0;
  for (size_t i = 0; i < sets.size() * words; i++) {
    taken[i] = files_in(i / words, i % words);
    if (taken[i] != 0) sets[i / words][i % words] &= ~taken[i];
    if (i < 2 * words) ready += __builtin_popcountl(taken[i]);
  }
  const OnUnwind on_unwind([&] { std::destroy_at(&taken); });
  timeval now{};
  const long result = ready != 0
                          ? Kernel(SYS_select, call.words[0], sets[0], sets[1], sets[2], &now)
                          : AwaitThroughStops(call);
  for (size_t i = 0; i < (result < 0 ? 3 : 2) * words; i++) {
    if (taken[i] != 0) sets[i / words][i % words] |= taken[i];
  }
  return result < 0 ? result : result + ready;
}

}  // namespace

void ServePollCalls() {
  Serve({SYS_poll, SYS_ppoll}, Poll);
  Serve({SYS_select, SYS_pselect6}, Select);
  Serve({SYS_epoll_ctl}, [](const Call& call) { return OnVolume(call[2]) ? -EPERM : kToKernel; });
}

}  // namespace mssdfs::preload
