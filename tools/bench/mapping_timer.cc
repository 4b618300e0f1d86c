// mssdfs-mapping-timer: for the `mappings` suite. It maps all of a file, shared and writable, and
// prints the seconds that the work takes.
//
// usage: mssdfs-mapping-timer loads|msync|msync-used PATH
// `loads` also prints the bytes by which the host's memory in use has grown.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <limits>
#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "tools/bench/fixtures/stopwatch.h"

namespace {

using mssdfs::bench::SecondsOf;

constexpr size_t kPageBytes = 4096;

void Require(bool succeeded, const char* what) {
  if (succeeded) return;
  perror(what);
  exit(EXIT_FAILURE);
}

// This is the whole host's, since the pages may belong to the kernel's cache or to a server.
// `Cached` includes shared memory.
int64_t HostBytesInUse() {
  std::ifstream figures("/proc/meminfo");
  Require(figures.is_open(), "/proc/meminfo");
  int64_t sum = 0;
  std::string name;
  for (int64_t kib = 0; figures >> name >> kib;) {
    if (name == "Cached:" || name == "Buffers:" || name == "AnonPages:" || name == "PageTables:")
      sum += kib * 1024;
    figures.ignore(std::numeric_limits<std::streamsize>::max(), '\n');
  }
  return sum;
}

class MappedFile {
 public:
  explicit MappedFile(const char* path) : fd_(open(path, O_RDWR)) {
    const off_t end = fd_ < 0 ? -1 : lseek(fd_, 0, SEEK_END);
    Require(end > 0, path);
    bytes_ = end;
  }

  void DropCachedPages() const {
    Require(fdatasync(fd_) == 0, "fdatasync");
    errno = posix_fadvise(fd_, 0, 0, POSIX_FADV_DONTNEED);
    Require(errno == 0, "posix_fadvise");
  }
  void Map() {
    void* start = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED, fd_, 0);
    Require(start != MAP_FAILED, "mmap");
    start_ = static_cast<uint8_t*>(start);
  }
  void Sync() const { Require(msync(start_, bytes_, MS_SYNC) == 0, "msync"); }
  void LoadAtRandom() { [[maybe_unused]] const uint8_t byte = At(random_() % bytes_); }
  void ChangeAtRandom() { Change(random_() % bytes_); }
  void ChangeEveryPage() const {
    for (size_t offset = 0; offset < bytes_; offset += kPageBytes) Change(offset);
  }

 private:
  volatile uint8_t& At(size_t offset) const { return start_[offset]; }
  void Change(size_t offset) const { At(offset) = At(offset) + 1; }

  const int fd_;
  size_t bytes_ = 0;
  uint8_t* start_ = nullptr;
  // A repeat must not find what the last one has left in a cache or in the memory zone.
  std::mt19937_64 random_{std::random_device()()};
};

void TimeLoads(MappedFile file) {
  constexpr int kLoads = 1000;
  file.DropCachedPages();
  const int64_t before = HostBytesInUse();
  const double seconds = SecondsOf([&] {
    file.Map();
    for (int load = 0; load < kLoads; load++) file.LoadAtRandom();
  });
  printf("%.12g %ld\n", seconds, HostBytesInUse() - before);
}

enum class Pages { kUntouched, kUsed };

void TimeSyncs(MappedFile file, Pages pages) {
  constexpr int kSyncs = 15;
  file.Map();
  if (pages == Pages::kUsed) file.ChangeEveryPage();
  file.Sync();
  std::vector<double> times(kSyncs);
  for (double& time : times) {
    file.ChangeAtRandom();
    time = SecondsOf([&] { file.Sync(); });
  }
  std::ranges::sort(times);
  printf("%.12g\n", times[kSyncs / 2]);
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view work = argc == 3 ? argv[1] : "";
  if (work == "loads") {
    TimeLoads(MappedFile(argv[2]));
  } else if (work == "msync") {
    TimeSyncs(MappedFile(argv[2]), Pages::kUntouched);
  } else if (work == "msync-used") {
    TimeSyncs(MappedFile(argv[2]), Pages::kUsed);
  } else {
    fputs("usage: mssdfs-mapping-timer loads|msync|msync-used PATH\n", stderr);
    return 2;
  }
  return 0;
}
