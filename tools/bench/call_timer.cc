// mssdfs-call-timer: for the `preload` suite. It prints the seconds that a call takes through the C
// library, and then those that it takes past the preload: in ulibfs, or as a bare system call.
//
// usage: mssdfs-call-timer CALL PATH [VOLUME PATH-ON-VOLUME]
// The call `start` runs `test -e PATH`, and has only the first figure.
#include <spawn.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <ulibfs/ulibfs.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string_view>
#include <vector>

namespace {

long Checked(long result) {
  if (result >= 0) return result;
  perror("mssdfs-call-timer");
  exit(EXIT_FAILURE);
}

template <typename Call>
double TimeBatch(int count, const Call& call) {
  const auto start = std::chrono::steady_clock::now();
  for (int i = 0; i < count; i++) Checked(call());
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() / count;
}

double Median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

// In many short pairs, since the machine's speed drifts by far more than the two differ.
template <typename Call, typename Direct>
void Compare(const Call& call, const Direct& direct) {
  constexpr int kPairs = 200;
  constexpr int kBatch = 100;
  std::vector<double> times;
  std::vector<double> differences;
  for (int pair = 0; pair < kPairs; pair++) {
    times.push_back(TimeBatch(kBatch, call));
    differences.push_back(times.back() - TimeBatch(kBatch, direct));
  }
  printf("%.12g %.12g\n", Median(times), Median(times) - Median(differences));
}

void TimeStart(const char* path) {
  constexpr int kStarts = 30;
  const std::array<const char*, 4> words = {"/usr/bin/test", "-e", path, nullptr};
  const auto start = [&] {
    pid_t child = 0;
    int status = 0;
    errno =
        posix_spawn(&child, words[0], nullptr, nullptr, const_cast<char**>(words.data()), environ);
    return errno == 0 && waitpid(child, &status, 0) == child && status == 0 ? 0 : -1;
  };
  std::vector<double> times(kStarts);
  for (double& time : times) time = TimeBatch(1, start);
  printf("%.12g\n", Median(times));
}

alignas(4096) std::array<char, 4096> page;
struct stat status;

// A function, as the C library's are: the first return after a system call is dear. It is made at
// run time, since the preload would leave a program with system calls of its own to the mount.
using BareCall = long (*)(long, long, long, long, long);
BareCall MakeBareCall() {
  // It moves the number and four arguments to the kernel's registers, calls, and returns.
  constexpr std::string_view kCode =
      "\x48\x89\xf8\x48\x89\xf7\x48\x89\xd6\x48\x89\xca\x4d\x89\xc2\x0f\x05\xc3";
  void* const code =
      mmap(nullptr, kCode.size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  Checked(code == MAP_FAILED ? -1 : 0);
  std::memcpy(code, kCode.data(), kCode.size());
  Checked(mprotect(code, kCode.size(), PROT_READ | PROT_EXEC));
  return reinterpret_cast<BareCall>(code);
}

long Kernel(long number, long first, const void* second = nullptr, long third = 0) {
  static const BareCall bare_call = MakeBareCall();
  return bare_call(number, first, reinterpret_cast<long>(second), third, 0);
}

struct InKernel {
  long Open() const { return Kernel(SYS_openat, AT_FDCWD, path, O_RDWR); }
  long Close(long fd) const { return Kernel(SYS_close, fd); }
  long Read(long fd) const { return Kernel(SYS_pread64, fd, page.data(), page.size()); }
  long Write(long fd) const { return Kernel(SYS_pwrite64, fd, page.data(), page.size()); }
  long Stat(const char* name) const {
    return Kernel(SYS_newfstatat, AT_FDCWD, name, reinterpret_cast<long>(&status));
  }

  const char* path;
};

struct InLibrary {
  int Open() const { return ulibfs_open(volume, path, O_RDWR, 0); }
  long Close(int fd) const { return ulibfs_close(volume, fd); }
  long Read(int fd) const { return ulibfs_pread(volume, fd, page.data(), page.size(), 0); }
  long Write(int fd) const { return ulibfs_pwrite(volume, fd, page.data(), page.size(), 0); }
  long Stat(const char* name) const { return ulibfs_stat(volume, name, &status); }

  ulibfs_volume* volume;
  const char* path;
};

template <typename Direct>
bool TimeCall(std::string_view call, const char* path, const Direct& direct) {
  const int fd = static_cast<int>(Checked(open(path, O_RDWR | O_CREAT, 0600)));
  Checked(pwrite(fd, page.data(), page.size(), 0));
  const auto direct_fd = direct.Open();
  const char* missing = "/no such file";
  if (call == "read-4K") {
    Compare([&] { return pread(fd, page.data(), page.size(), 0); },
            [&] { return direct.Read(direct_fd); });
  } else if (call == "write-4K") {
    Compare([&] { return pwrite(fd, page.data(), page.size(), 0); },
            [&] { return direct.Write(direct_fd); });
  } else if (call == "stat") {
    Compare([&] { return stat(path, &status); }, [&] { return direct.Stat(direct.path); });
  } else if (call == "stat-missing") {
    Compare([&] { return stat(missing, &status) < 0 ? 0 : -1; },
            [&] { return direct.Stat(missing) < 0 ? 0 : -1; });
  } else if (call == "open-close") {
    Compare([&] { return close(open(path, O_RDWR)); }, [&] { return direct.Close(direct.Open()); });
  } else {
    return false;
  }
  return true;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc == 3 && std::string_view(argv[1]) == "start") {
    TimeStart(argv[2]);
    return 0;
  }
  if (argc == 3 && TimeCall(argv[1], argv[2], InKernel{argv[2]})) return 0;
  if (argc == 5 && TimeCall(argv[1], argv[2], InLibrary{ulibfs_mount(argv[3], nullptr), argv[4]})) {
    return 0;
  }
  fputs("usage: mssdfs-call-timer CALL PATH [VOLUME PATH-ON-VOLUME]\n", stderr);
  return 2;
}
