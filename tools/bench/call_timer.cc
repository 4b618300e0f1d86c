// mssdfs-call-timer: prints the seconds that one call takes. The `preload` suite runs it with and
// without the preload, which a process cannot shed.
//
// usage: mssdfs-call-timer CALL PATH [VOLUME]
// With VOLUME it calls ulibfs, and PATH is on that. For the call `start`, PATH is given to test -e.
#include <spawn.h>
#include <sys/wait.h>
#include <ulibfs/ulibfs.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <string_view>

namespace {

long Checked(long result) {
  if (result >= 0) return result;
  perror("mssdfs-call-timer");
  exit(EXIT_FAILURE);
}

// The best batch: the differences of interest are far smaller than what an interrupt costs.
template <typename Call>
double Time(int batch, const Call& call) {
  using Clock = std::chrono::steady_clock;
  constexpr auto kLength = std::chrono::milliseconds(60);
  auto best = Clock::duration::max();
  for (const auto end = Clock::now() + kLength; Clock::now() < end;) {
    const auto start = Clock::now();
    for (int i = 0; i < batch; i++) Checked(call());
    best = std::min(best, Clock::now() - start);
  }
  return std::chrono::duration<double>(best).count() / batch;
}

long Start(const char* path) {
  const std::array<const char*, 4> words = {"/usr/bin/test", "-e", path, nullptr};
  pid_t child = 0;
  int status = 0;
  errno =
      posix_spawn(&child, words[0], nullptr, nullptr, const_cast<char**>(words.data()), environ);
  return errno == 0 && waitpid(child, &status, 0) == child && status == 0 ? 0 : -1;
}

// `volume...` is empty for the C library's functions.
template <auto kOpen, auto kClose, auto kRead, auto kWrite, auto kStat, typename... Volume>
double TimeCall(std::string_view call, const char* path, Volume... volume) {
  constexpr int kBatch = 500;
  alignas(4096) static std::array<char, 4096> page;
  const int fd = static_cast<int>(Checked(kOpen(volume..., path, O_RDWR | O_CREAT, 0600)));
  const auto write = [&] { return kWrite(volume..., fd, page.data(), page.size(), 0); };
  Checked(write());
  struct stat status = {};
  if (call == "write-4K") return Time(kBatch, write);
  if (call == "read-4K") {
    return Time(kBatch, [&] { return kRead(volume..., fd, page.data(), page.size(), 0); });
  }
  if (call == "stat") return Time(kBatch, [&] { return kStat(volume..., path, &status); });
  if (call == "stat-missing") {
    return Time(kBatch, [&] { return kStat(volume..., "/no such file", &status) == 0 ? -1 : 0; });
  }
  if (call == "open-close") {
    return Time(kBatch, [&] { return kClose(volume..., kOpen(volume..., path, O_RDONLY, 0)); });
  }
  errno = EINVAL;
  return static_cast<double>(Checked(-1));
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3 && argc != 4) {
    fputs("usage: mssdfs-call-timer CALL PATH [VOLUME]\n", stderr);
    return 2;
  }
  const std::string_view call = argv[1];
  double seconds = 0;
  if (call == "start") {
    seconds = Time(1, [&] { return Start(argv[2]); });
  } else if (argc == 3) {
    seconds = TimeCall<open, close, pread, pwrite, stat>(call, argv[2]);
  } else {
    ulibfs_volume* volume = ulibfs_mount(argv[3], nullptr);
    seconds = TimeCall<ulibfs_open, ulibfs_close, ulibfs_pread, ulibfs_pwrite, ulibfs_stat>(
        call, argv[2], volume);
    Checked(ulibfs_unmount(volume));
  }
  printf("%.12g\n", seconds);
}
