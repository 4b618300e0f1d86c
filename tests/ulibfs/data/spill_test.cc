// Several writers and readers, whose data is far larger than the memory zone.
#include <sys/file.h>

#include <atomic>
#include <thread>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int64_t kSpilledZone = 16 * kMiB;

struct Policy {
  const char* name;
  uint32_t split;
  uint32_t mode;
  const char* options;
};

constexpr Policy kPolicies[] = {
    {"Adaptive", ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_SYNC, nullptr},
    {"Split4KSmallCache", 4 * kKiB, ULIBFS_MODE_SYNC, "cache=3M"},
    {"StrictSplit64K", 64 * kKiB, ULIBFS_MODE_STRICT, "cache=32M"},
};

// One file, on the volume and on the kernel's file system. Every call goes to both.
class Twins {
 public:
  static constexpr int64_t kBytes = kSpilledZone;

  Twins(const Mount& volume, const std::string& directory, int number, int flags)
      : volume_(volume),
        ours_(volume.Open(std::to_string(number), O_RDWR | O_CREAT | flags)),
        kernels_(open((directory + "/" + std::to_string(number)).c_str(), O_RDWR | O_CREAT, 0600)) {
    EXPECT_EQ(flock(kernels_, LOCK_EX), 0);
  }
  ~Twins() {
    EXPECT_EQ(ulibfs_close(volume_, ours_), 0) << ulibfs_last_error();
    close(kernels_);
  }

  void Write(std::string_view bytes, int64_t offset) const {
    volume_.WriteAt(ours_, bytes, offset);
    EXPECT_EQ(pwrite(kernels_, bytes.data(), bytes.size(), offset), std::ssize(bytes));
  }

  std::string Read(int64_t count, int64_t offset) const {
    std::string expected(count, '?');
    expected.resize(pread(kernels_, expected.data(), count, offset));
    EXPECT_TRUE(SameBytes(volume_.ReadAt(ours_, count, offset), expected))
        << count << " at " << offset;
    return expected;
  }

  void AnyCall(Random& random) const {
    const int64_t count = random.Skewed(random.OneIn(8) ? 2 * kMiB : 100 * kKiB);
    const int64_t grain = random.OneIn(3) ? kPage : 1;
    const int64_t offset = random.Below(kBytes - count) / grain * grain;
    const uint64_t choice = random.Below(100);
    if (choice < 45) {
      Write(random.Bytes(count), offset);
    } else if (choice < 65) {
      Read(count, offset);
    } else if (choice < 70) {
      for (int64_t step = 0; step < 8; ++step) Read(count, offset + step * count);
    } else if (choice < 85) {
      std::string bytes = Read(count, offset);
      for (size_t at = random.Below(5000); at < bytes.size(); at += random.Below(20'000) + 1)
        ++bytes[at];
      Write(bytes, offset);
    } else if (choice < 90) {
      for (int step = 0; step < 20; ++step)
        Write(random.Bytes(random.Skewed(200)), offset + random.Below(60'000));
    } else if (choice < 97) {
      const int mode = random.OneIn(2) ? 0 : FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
      EXPECT_EQ(ulibfs_fallocate(volume_, ours_, mode, offset, count),
                fallocate(kernels_, mode, offset, count));
    } else if (choice < 99) {
      EXPECT_EQ(ulibfs_ftruncate(volume_, ours_, kBytes - count),
                ftruncate(kernels_, kBytes - count));
    } else {
      EXPECT_EQ(ulibfs_write_back(volume_, ours_), 0) << ulibfs_last_error();
    }
  }

 private:
  const Mount& volume_;
  const int ours_;
  const int kernels_;
};

class Spill : public testing::TestWithParam<Policy> {};

// A file has one user at a time, so that both sides see the same order. Every process's write-back
// and read-ahead go on meanwhile.
TEST_P(Spill, SeveralProcessesMatchTheKernelWithTenTimesTheZone) {
  constexpr int kFiles = 10;
  constexpr int kProcesses = 3;
  TestVolume volume({kSpilledZone, 200 * kMiB, GetParam().split, GetParam().mode});
  const ScratchDirectory kernel;
  volume.Unmount();
  EXPECT_TRUE(InProcesses(kProcesses, [&](int process) {
    const Mount own(volume.path(), GetParam().options);
    Random random(process);
    for (int file = process; file < kFiles; file += kProcesses) {
      const Twins twins(own, kernel.path(), file, 0);
      std::string bytes = random.Bytes(kMiB / 2);
      for (int64_t at = 0; at < Twins::kBytes; at += kMiB / 2) {
        std::rotate(bytes.begin(), bytes.begin() + 1, bytes.end());
        twins.Write(bytes, at);
      }
    }
    for (int visit = 0; visit < std::max(Scaled(200), 30) && !HasFailure(); ++visit) {
      const Twins twins(own, kernel.path(), random.Below(kFiles), random.OneIn(6) ? O_DIRECT : 0);
      for (int call = 0; call < 10; ++call) twins.AnyCall(random);
    }
  }));
  EXPECT_EQ(volume.RemountAndCheck(), "");
  EXPECT_GT(volume.Info().written_back_bytes, 0U);
  for (int file = 0; file < kFiles; ++file) {
    for (int64_t at = 0; at < Twins::kBytes; at += 2 * kMiB)
      Twins(volume, kernel.path(), file, 0).Read(2 * kMiB + kPage, at);
    ASSERT_OK(ulibfs_unlink(volume, std::to_string(file).c_str()));
  }
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

// The threads' slices lie side by side, and share pages and blocks.
TEST_P(Spill, ThreadsThatWriteOneFileLoseNothing) {
  constexpr int kThreads = 3;
  constexpr int64_t kSlice = 150'001;
  constexpr int64_t kSlices = 3 * kSpilledZone / 2 / kSlice / kThreads * kThreads;
  TestVolume volume({kSpilledZone, 64 * kMiB, GetParam().split, GetParam().mode});
  volume.Remount(GetParam().options);
  std::string model(kSlices * kSlice, 'o');
  volume.WriteFile("file", model);
  const int fd = volume.Open("file");
  std::atomic<uint64_t> written = model.size();
  const auto write = [&](int thread) {
    Random random(thread);
    for (int i = 0; i < std::max(Scaled(3000), 300) && !HasFailure(); ++i) {
      const std::string bytes = random.Bytes(random.OneIn(4) ? kSlice : random.Skewed(kSlice));
      const int64_t slice = random.Below(kSlices / kThreads) * kThreads + thread;
      const int64_t offset = slice * kSlice + random.Below(kSlice - bytes.size() + 1);
      volume.WriteAt(fd, bytes, offset);
      std::copy(bytes.begin(), bytes.end(), model.data() + offset);
      written += bytes.size();
      if (!random.OneIn(4)) continue;
      EXPECT_TRUE(SameBytes(volume.ReadAt(fd, kSlice, slice * kSlice),
                            {model.data() + slice * kSlice, kSlice}));
    }
  };
  {
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (int thread = 0; thread < kThreads; ++thread) threads.emplace_back(write, thread);
  }
  EXPECT_EQ(volume.RemountAndCheck(), "");
  // A short write may be like the old bytes by chance, and the diff then sends less.
  EXPECT_NEAR(volume.Info().byte_path_bytes + volume.Info().block_path_bytes, written, 4096);
  EXPECT_TRUE(SameBytes(volume.ReadFile("file"), model));
}

INSTANTIATE_TEST_SUITE_P(, Spill, testing::ValuesIn(kPolicies),
                         [](const auto& test) { return test.param.name; });

TEST(RangeLocks, OverlappingWritesNeverMix) {
  constexpr int64_t kBytes = 600 * kKiB;
  const TestVolume volume;
  volume.WriteFile("file", std::string(2 * kBytes, 'o'));
  const int fd = volume.Open("file");
  for (int round = 0; round < Scaled(200); ++round) {
    std::atomic<int> ready = 0;
    const auto write = [&](char letter, int64_t offset) {
      const std::string bytes(kBytes, letter);
      for (++ready; ready < 2;) std::this_thread::yield();
      for (int i = 0; i < 3; ++i) volume.WriteAt(fd, bytes, offset);
    };
    std::thread other(write, 'a', 0);
    write('b', kBytes / 3);
    other.join();
    const std::string both = volume.ReadAt(fd, kBytes - kBytes / 3, kBytes / 3);
    ASSERT_EQ(both.find_first_not_of(both[0]), std::string::npos) << round;
  }
}

}  // namespace
}  // namespace mssdfs
