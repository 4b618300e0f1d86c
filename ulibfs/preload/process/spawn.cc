#include "ulibfs/preload/process/spawn.h"

#include <sys/single_threaded.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "ulibfs/preload/descriptors.h"

namespace mssdfs::preload {
namespace {

struct Pipe {
  int reading = -1;
  int writing = -1;
};

// For the fork that this thread is making.
[[gnu::tls_model("initial-exec")]] constinit thread_local Pipe* wanted_pipe = nullptr;

// The child of posix_spawn reports a failure by a store into its argument, which is on the parent's
// stack. Here it has only a copy of that, so it sends the words that it changed.
struct Report {
  static constexpr size_t kWords = 32;

  int pipe = -1;
  long* words = nullptr;
  std::array<long, kWords> before{};
};

constinit Report report;

long* SharedWordsOf(void* shared) {
  constexpr long kLargestFrame = 64 * 1024;
  const long above = Word(shared) - Word(__builtin_frame_address(0));
  return above > 0 && above < kLargestFrame ? static_cast<long*>(shared) : nullptr;
}

}  // namespace

void OpenSpawnPipe() {
  std::array<int, 2> ends{};
  if (wanted_pipe == nullptr || Kernel(SYS_pipe2, ends.data(), O_CLOEXEC) != 0) return;
  *wanted_pipe = {static_cast<int>(MakeOwn(ends[0])), static_cast<int>(MakeOwn(ends[1]))};
}

void TrimSpawnPipe(ForkSide side) {
  const bool in_child = side == ForkSide::kChild;
  if (in_child && report.pipe >= 0) CloseOwn(std::exchange(report, {}).pipe);
  const Pipe* pipe = std::exchange(wanted_pipe, nullptr);
  if (pipe != nullptr) CloseOwn(in_child ? pipe->reading : pipe->writing);
}

long CallLibcFork(pid_t (*fork_function)()) {
  const int saved_errno = errno;
  const pid_t child = fork_function();
  const int failure = std::exchange(errno, saved_errno);
  return child < 0 ? -failure : child;
}

long ForkAndWait(void* shared) {
  long* const words = SharedWordsOf(shared);
  Pipe pipe;
  wanted_pipe = &pipe;
  // Only fork keeps other threads from holding malloc's locks.
  const long child = CallLibcFork(__libc_single_threaded != 0 ? _Fork : fork);
  wanted_pipe = nullptr;
  if (child == 0) {
    report = {pipe.writing, words};
    if (words != nullptr) std::copy_n(words, Report::kWords, report.before.begin());
    return 0;
  }
  std::array<long, Report::kWords> changes{};
  while (Kernel(SYS_read, pipe.reading, changes.data(), sizeof(changes)) == -EINTR) {
  }
  CloseOwn(pipe.reading);
  for (size_t i = 0; words != nullptr && i < changes.size(); i++) {
    if (changes[i] != 0) words[i] ^= changes[i];
  }
  return child;
}

bool IsSpawnedChild() { return report.pipe >= 0; }

long ReportAndExit(const Call& /*call*/) {
  if (report.words == nullptr) return kToKernel;
  std::array<long, Report::kWords> changes;
  for (size_t i = 0; i < changes.size(); i++) changes[i] = report.words[i] ^ report.before[i];
  Kernel(SYS_write, report.pipe, changes.data(), sizeof(changes));
  return kToKernel;
}

}  // namespace mssdfs::preload
