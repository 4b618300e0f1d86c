
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <thread>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int kReadWrite = PROT_READ | PROT_WRITE;
constexpr int kUnknownFlag = 0x800000;

char* Map(ulibfs_volume* volume, int fd, int64_t bytes, int protection = kReadWrite,
          int flags = MAP_SHARED) {
  void* data = ulibfs_mmap(volume, nullptr, bytes, protection, flags, fd, 0);
  if (data == MAP_FAILED) throw std::runtime_error(ulibfs_last_error());
  return static_cast<char*>(data);
}

// Repeats `body` until it has read nothing from a disk, not even a page of the program. After such
// a read, a mapping's pages may be pinned, and are kept.
void WithoutDiskReads(const std::function<void()>& body) {
  rusage before{};
  rusage after{};
  do {
    getrusage(RUSAGE_SELF, &before);
    body();
    getrusage(RUSAGE_SELF, &after);
  } while (after.ru_inblock != before.ru_inblock && !testing::Test::HasFailure());
}

// Whether the file starts on flash.
class MappedFile : public testing::TestWithParam<bool> {
 protected:
  MappedFile() {
    volume_.WriteAt(fd_, content_, 0);
    if (GetParam()) {
      EXPECT_EQ(ulibfs_write_back(volume_, fd_), 0);
    }
  }

  static constexpr int64_t kBytes = 256 * kKiB;
  TestVolume volume_;
  const int fd_ = volume_.Open("file");
  std::string content_ = Random().Bytes(kBytes);
};

TEST_P(MappedFile, OutlivesGrowthWriteBackCloseAndUnlink) {
  char* data = Map(volume_, fd_, kBytes);
  volume_.WriteAt(fd_, std::string(9 * kMiB, 'x'), kBytes);
  ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  data[7] = content_[7] = '!';
  EXPECT_TRUE(SameBytes(volume_.ReadAt(fd_, kBytes, 0), content_));
  ASSERT_OK(ulibfs_close(volume_, fd_));
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  volume_.WriteFile("other", std::string(40 * kMiB, 'o'));
  EXPECT_TRUE(SameBytes({data, kBytes}, content_));
  ASSERT_OK(ulibfs_unlink(volume_, "other"));
  ASSERT_OK(ulibfs_munmap(volume_, data, kBytes));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(MappedFile, ShowsWhatAnotherProcessAppendsFarPastTheOldEnd) {
  const char* data = Map(volume_, fd_, 1024 * kGiB, PROT_READ);
  EXPECT_TRUE(InProcesses(1, [&](int) { volume_.WriteAt(fd_, "far", 3 * kGiB); }));
  EXPECT_STREQ(data + 3 * kGiB, "far");
  EXPECT_TRUE(SameBytes({data, kBytes}, content_));
}

TEST_P(MappedFile, HoldsALockThatProcessesSleepOn) {
  struct Counter {
    pthread_mutex_t lock;
    int value;
  };
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  auto* counter = new (Map(volume_, fd_, kPage)) Counter{};
  pthread_mutex_init(&counter->lock, &attributes);
  EXPECT_TRUE(InProcesses(3, [&](int) {
    const Mount own(volume_.path());
    auto* same = reinterpret_cast<Counter*>(Map(own, own.Open("file"), kPage));
    for (int i = 0; i < 20; ++i) {
      pthread_mutex_lock(&same->lock);
      const int seen = same->value;
      usleep(500);
      same->value = seen + 1;
      pthread_mutex_unlock(&same->lock);
    }
  }));
  EXPECT_EQ(counter->value, 60);
}

TEST_P(MappedFile, KeepsWhatAKilledProcessHadSyncedAndLeaksNothing) {
  Child child([&] {
    char* data = Map(volume_, fd_, kMiB);
    data[5] = 'm';
    ASSERT_OK(ulibfs_msync(volume_, data, kPage, MS_SYNC));
    data[kBytes - 1] = 'f';
    ASSERT_OK(ulibfs_fsync(volume_, fd_));
    data[6] = 's';
    ASSERT_OK(ulibfs_sync(volume_));
    (void)raise(SIGKILL);
  });
  EXPECT_EQ(child.Wait(), 128 + SIGKILL);
  content_[5] = 'm';
  content_[6] = 's';
  content_.back() = 'f';
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), content_));
  EXPECT_TRUE(SameBytes({Map(volume_, fd_, kBytes), kBytes}, content_));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(MappedFile, KeepsAKilledProcesssStoresThatAnotherHasSeen) {
  char* seen = Map(volume_, fd_, kBytes, PROT_READ);
  Child child([&] {
    Map(volume_, fd_, kBytes)[9] = 'k';
    (void)raise(SIGKILL);
  });
  EXPECT_EQ(child.Wait(), 128 + SIGKILL);
  volume_.Info();
  EXPECT_EQ(seen[9], 'k');
  ASSERT_OK(ulibfs_munmap(volume_, seen, kBytes));
  EXPECT_EQ(volume_.ReadAt(fd_, 1, 9), "k");
}

TEST_P(MappedFile, AgreesWithReadsWheneverAWriterIsKilled) {
  const char* data = Map(volume_, fd_, 2 * kBytes, PROT_READ);
  Random random;
  for (int round = 0; round < Scaled(40); ++round) {
    Channel started;
    Child child([&] {
      started.Send();
      while (true) {
        if (random.OneIn(4)) ulibfs_ftruncate(volume_, fd_, random.Below(kBytes));
        volume_.WriteAt(fd_, std::string(random.Skewed(kBytes), random.Next()),
                        random.Below(kBytes));
      }
    });
    started.Receive();
    usleep(random.Below(2000));
    child.Kill();
    // It is whoever notices the death that mends the mapping.
    volume_.Info();
    std::string now = volume_.ReadFile("file");
    now.resize(2 * kBytes);
    ASSERT_TRUE(SameBytes({data, 2 * kBytes}, now));
  }
}

TEST_P(MappedFile, IsSharedWithAChildThatOutlivesTheParentsMapping) {
  char* data = Map(volume_, fd_, kBytes);
  Channel unmapped;
  Child child([&] {
    unmapped.Receive();
    data[0] = 'c';
    ASSERT_OK(ulibfs_munmap(volume_, data, kBytes));
  });
  ASSERT_OK(ulibfs_munmap(volume_, data, kBytes));
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  unmapped.Send();
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(volume_.ReadAt(fd_, 1, 0), "c");
}

TEST_P(MappedFile, PrivateStoresReachNobodyElse) {
  char* copy = Map(volume_, fd_, kBytes, kReadWrite, MAP_PRIVATE);
  char* view = Map(volume_, fd_, kBytes, PROT_READ, MAP_PRIVATE);
  copy[0] = static_cast<char>(~content_[0]);
  ASSERT_OK(ulibfs_mprotect(volume_, view + kPage, kPage, kReadWrite));
  view[kPage] = static_cast<char>(~content_[kPage]);
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), content_));
  volume_.WriteAt(fd_, "w", 3 * kPage);
  EXPECT_EQ(view[3 * kPage], 'w');
  ASSERT_OK(ulibfs_madvise(volume_, copy, kPage, MADV_DONTNEED));
  EXPECT_EQ(copy[0], content_[0]);
  ASSERT_OK(ulibfs_munmap(volume_, copy, kBytes));
  ASSERT_OK(ulibfs_munmap(volume_, view, kBytes));
}

TEST_P(MappedFile, SavesTheStoresOfAMappingThatIsReplaced) {
  char* data = Map(volume_, fd_, kBytes);
  data[kPage] = content_[kPage] = 'r';
  ASSERT_EQ(ulibfs_mmap(volume_, data + kPage, kPage, kReadWrite,
                        MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
            data + kPage);
  data[kPage] = 'a';
  ASSERT_OK(ulibfs_madvise(volume_, data + 2 * kPage, kPage, MADV_REMOVE));
  content_.replace(2 * kPage, kPage, kPage, '\0');
  ASSERT_OK(ulibfs_munmap(volume_, data, kBytes));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), content_));
}

TEST_P(MappedFile, StoresPastTheEndDoNotJoinTheFile) {
  ASSERT_OK(ulibfs_ftruncate(volume_, fd_, 10));
  char* data = Map(volume_, fd_, kPage);
  data[20] = 'x';
  ASSERT_OK(ulibfs_ftruncate(volume_, fd_, 30));
  EXPECT_EQ(data[20], '\0');
  EXPECT_EQ(volume_.ReadAt(fd_, 100, 10), std::string(20, '\0'));
}

TEST_P(MappedFile, IsStampedByAStore) {
  const timespec old[] = {{1, 0}, {1, 0}};
  ASSERT_OK(ulibfs_futimens(volume_, fd_, old));
  ASSERT_OK(ulibfs_munmap(volume_, Map(volume_, fd_, kBytes, PROT_READ), kBytes));
  EXPECT_EQ(volume_.Stat("file").st_mtime, 1);
  char* data = Map(volume_, fd_, kBytes);
  ASSERT_OK(ulibfs_futimens(volume_, fd_, old));
  data[0]++;
  ASSERT_OK(ulibfs_msync(volume_, data, kBytes, MS_SYNC));
  EXPECT_GT(volume_.Stat("file").st_mtime, 1);
}

TEST_P(MappedFile, IsMappedAndUnmappedByManyThreads) {
  std::vector<std::jthread> threads;
  for (int thread = 0; thread < 4; ++thread) {
    threads.emplace_back([&, thread] {
      for (int i = 0; i < Scaled(200); ++i) {
        char* data = Map(volume_, fd_, (thread + 1) * 8 * kPage);
        data[thread] = static_cast<char>(i);
        EXPECT_EQ(ulibfs_munmap(volume_, data, (thread + 1) * 8 * kPage), 0);
        EXPECT_EQ(volume_.ReadAt(fd_, 1, thread)[0], static_cast<char>(i));
      }
    });
  }
}

INSTANTIATE_TEST_SUITE_P(, MappedFile, testing::Bool(),
                         [](const auto& info) { return info.param ? "OnFlash" : "InMemory"; });

TEST(Mapping, ShowsTheMemoryZoneItself) {
  const TestVolume volume;
  const int fd = volume.Open("file");
  ASSERT_OK(ulibfs_ftruncate(volume, fd, 4 * kMiB));
  char* data = Map(volume, fd, 4 * kMiB);
  char scratch = 0;
  const void* in_zone = nullptr;
  ASSERT_EQ(ulibfs_pread_view(volume, fd, &scratch, 1, kMiB, &in_zone), 1);
  data[kMiB] = 'z';
  EXPECT_EQ(*static_cast<const volatile char*>(in_zone), 'z');
  ASSERT_OK(ulibfs_msync(volume, data, 4 * kMiB, MS_SYNC));
  EXPECT_EQ(volume.Info().byte_path_bytes + volume.Info().block_path_bytes, 0U);
  ASSERT_OK(ulibfs_munmap(volume, data, 4 * kMiB));
}

TEST(Mapping, LeavesWhatWasNeverStoredToAHole) {
  const TestVolume volume;
  const int fd = volume.Open("file");
  WithoutDiskReads([&] {
    ASSERT_OK(ulibfs_ftruncate(volume, fd, 0));
    ASSERT_OK(ulibfs_ftruncate(volume, fd, 4 * kMiB));
    char* data = Map(volume, fd, 4 * kMiB);
    data[kMiB] = 'z';
    ASSERT_OK(ulibfs_munmap(volume, data, 4 * kMiB));
  });
  EXPECT_EQ(volume.Stat("file").st_blocks, kPage / 512);
}

TEST(Mapping, SendsOnlyTheChangedLinesOfAFileLargerThanTheZone) {
  TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 64 * kMiB});
  std::string content = Random().Bytes(24 * kMiB);
  volume.WriteFile("file", content);
  ASSERT_OK(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
  char* data = Map(volume, volume.Open("file"), content.size());
  EXPECT_TRUE(SameBytes({data, content.size()}, content));
  const ulibfs_volume_info before = volume.Info();
  for (int64_t i = 0; i < 20; ++i) data[i * kMiB + 99] = ++content[i * kMiB + 99];
  ASSERT_OK(ulibfs_msync(volume, data, content.size(), MS_SYNC));
  EXPECT_EQ(volume.Info().byte_path_bytes - before.byte_path_bytes, 20 * 64U);
  EXPECT_EQ(volume.Info().block_path_bytes, before.block_path_bytes);

  content = Random(1).Bytes(content.size());
  content.copy(data, content.size());
  EXPECT_EQ(volume.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(volume.ReadFile("file"), content));
}

TEST(Mapping, OfAHugeSparseFileStoresOnlyWhatIsTouched) {
  const TestVolume volume;
  const int fd = volume.Open("file");
  ASSERT_OK(ulibfs_ftruncate(volume, fd, 4 * kGiB));
  Map(volume, fd, 4 * kGiB)[3 * kGiB] = 's';
  EXPECT_EQ(ulibfs_lseek(volume, fd, 0, SEEK_DATA), 3 * kGiB);
  EXPECT_EQ(volume.Stat("file").st_blocks, kPage / 512);
}

TEST(Mapping, GrowsWithItsFileInMoreStepsThanAHostHasSegments) {
  const TestVolume volume({.memory_bytes = 16 * kMiB});
  constexpr int64_t kStart = 9 * kMiB;
  const int fd = volume.Open("file");
  ASSERT_OK(ulibfs_ftruncate(volume, fd, kStart));
  void* data = Map(volume, fd, kStart, PROT_READ);
  for (int64_t size = kStart; size < kStart + 5000 * kPage; size += kPage) {
    ASSERT_OK(ulibfs_ftruncate(volume, fd, size + kPage));
    data = ulibfs_mremap(volume, data, size, size + kPage, MREMAP_MAYMOVE, nullptr);
    ASSERT_NE(data, MAP_FAILED) << ulibfs_last_error();
  }
}

TEST(Mapping, StaysWhenTheVolumeHasNoRoomForItsStores) {
  const TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 16 * kMiB});
  volume.WriteFile("ballast", std::string(18 * kMiB, 'b'));
  const int fd = volume.Open("file");
  const std::string content = Random().Bytes(18 * kMiB);
  ASSERT_OK(ulibfs_ftruncate(volume, fd, content.size()));
  char* data = Map(volume, fd, content.size());
  content.copy(data, content.size());
  EXPECT_ERRNO(ulibfs_msync(volume, data, content.size(), MS_SYNC), ENOSPC);
  EXPECT_ERRNO(ulibfs_munmap(volume, data, content.size()), ENOSPC);
  ASSERT_OK(ulibfs_unlink(volume, "ballast"));
  ASSERT_OK(ulibfs_munmap(volume, data, content.size()));
  EXPECT_TRUE(SameBytes(volume.ReadFile("file"), content));
}

TEST(Mapping, IsRefusedAsTheKernelRefusesIt) {
  const TestVolume volume;
  const ScratchDirectory directory;
  const std::string twin = directory.path() + "/file";
  for (const int access : {O_RDWR, O_RDONLY, O_WRONLY, O_PATH}) {
    const int ours = volume.Open("file", access | O_CREAT);
    const int theirs = open(twin.c_str(), access | O_CREAT, 0600);
    for (const int flags : {0, MAP_SHARED, MAP_PRIVATE, MAP_SHARED_VALIDATE | kUnknownFlag}) {
      for (const int protection : {PROT_READ, kReadWrite}) {
        for (const auto& [length, offset] :
             {std::pair<size_t, off_t>{1, 0}, {0, 0}, {1, 1}, {SIZE_MAX, 0}, {1, -kPage}}) {
          const int expected =
              mmap(nullptr, length, protection, flags, theirs, offset) == MAP_FAILED ? errno : 0;
          const int found =
              ulibfs_mmap(volume, nullptr, length, protection, flags, ours, offset) == MAP_FAILED
                  ? errno
                  : 0;
          EXPECT_EQ(found, expected)
              << access << " " << flags << " " << protection << " " << length << " " << offset;
        }
      }
    }
    close(theirs);
  }
  char* data = Map(volume, volume.Open("file", O_RDONLY), kPage, PROT_READ);
  EXPECT_ERRNO(ulibfs_mprotect(volume, data, kPage, kReadWrite), EACCES);
  EXPECT_ERRNO(ulibfs_madvise(volume, data, kPage, MADV_REMOVE), EACCES);
  EXPECT_ERRNO(ulibfs_msync(volume, data, kPage, MS_SYNC | MS_ASYNC), EINVAL);
  EXPECT_ERRNO(ulibfs_munmap(volume, data + 1, kPage), EINVAL);
  EXPECT_EQ(ulibfs_mmap(volume, nullptr, 1, PROT_READ, MAP_SHARED, volume.Open("/", O_RDONLY), 0),
            MAP_FAILED);
  EXPECT_EQ(errno, ENODEV);
}

}  // namespace

}  // namespace mssdfs
