// Large mappings of the library's, which a mount's kernel pages.
#include <sys/mman.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <thread>

#include "tests/support/namespaces.h"
#include "tests/tools/mount/fuse_mount.h"

namespace mssdfs {
namespace {

char* MapShared(ulibfs_volume* volume, int fd, size_t bytes,
                int protection = PROT_READ | PROT_WRITE) {
  void* const start = ulibfs_mmap(volume, nullptr, bytes, protection, MAP_SHARED, fd, 0);
  EXPECT_NE(start, MAP_FAILED) << ulibfs_last_error();
  return static_cast<char*>(start);
}

TEST_P(FuseMount, TheLibraryMapsThroughAMountThatHasTheFileOpen) {
  volume_.WriteFile("file", std::string(2 * kPage, 'a'));
  void* const theirs =
      mmap(nullptr, 2 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED, Open("file"), 0);
  ASSERT_NE(theirs, MAP_FAILED);
  const int fd = volume_.Open("file");
  char* const ours = MapShared(volume_, fd, 2 * kPage, PROT_READ);
  static_cast<char*>(theirs)[0] = 'b';
  EXPECT_EQ(ours[0], 'b');
  ASSERT_OK(ulibfs_mprotect(volume_, ours, 2 * kPage, PROT_READ | PROT_WRITE));
  ours[1] = 'c';
  EXPECT_EQ(static_cast<char*>(theirs)[1], 'c');
  EXPECT_EQ(volume_.ReadAt(fd, 3, 0), "bca");
  ASSERT_OK(ulibfs_ftruncate(volume_, fd, 2));
  EXPECT_EQ(ours[2], 0);
  ASSERT_OK(ulibfs_munmap(volume_, ours, 2 * kPage));
  munmap(theirs, 2 * kPage);
}

TEST_P(FuseMount, AMappingBehindTheLibrarysIsRefusedButReadsAndWritesAgree) {
  volume_.WriteFile("file", std::string(kPage, 'a'));
  char* const ours = MapShared(volume_, volume_.Open("file"), kPage);
  const int fd = Open("file");
  Child second([&] {
    signal(SIGBUS, [](int) { _exit(SIGBUS); });
    void* const page = mmap(nullptr, kPage, PROT_READ, MAP_SHARED, fd, 0);
    _exit(page == MAP_FAILED ? errno : *static_cast<volatile char*>(page));
  });
  const int refusal = second.Wait();
  EXPECT_TRUE(refusal == ENODEV || (GetParam() && refusal == SIGBUS)) << refusal;
  ours[0] = 'b';
  ASSERT_EQ(pwrite(fd, "c", 1, 1), 1);
  EXPECT_EQ(ReadAt(fd, 3, 0), "bca");
  EXPECT_EQ(ours[1], 'c');
  ASSERT_OK(ulibfs_munmap(volume_, ours, kPage));
}

TEST_P(FuseMount, WritesAndStoresToOnePageLoseNothing) {
  volume_.WriteFile("file", std::string(kPage, '\0'));
  void* const page = mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED, Open("file"), 0);
  ASSERT_NE(page, MAP_FAILED);
  constexpr int kRounds = 1000;
  Child storer([&] {
    for (int at = 0; at < kRounds; at++) {
      static_cast<volatile char*>(page)[at] = 's';
      ASSERT_OK(msync(page, kPage, MS_SYNC));
    }
  });
  const int fd = volume_.Open("file");
  for (int at = kRounds; at < 2 * kRounds; at++) volume_.WriteAt(fd, "w", at);
  EXPECT_EQ(storer.Wait(), 0);
  munmap(page, kPage);
  EXPECT_EQ(volume_.ReadAt(fd, 2 * kRounds, 0),
            std::string(kRounds, 's') + std::string(kRounds, 'w'));
}

// Each write has the server drop a page that a read may have locked.
void WriteBesideReaders(const std::string& prefix, int files, int rounds) {
  // Reads of cached pages would outlive the server.
  std::atomic<bool> failed = false;
  std::vector<std::jthread> threads;
  for (int i = 0; i < 2 * files; i++) {
    threads.emplace_back([=, &failed] {
      const int fd = open((prefix + std::to_string(i / 2)).c_str(),
                          O_CREAT | (i % 2 == 0 ? O_WRONLY : O_RDONLY), 0600);
      std::array<char, 100> bytes{};
      for (int round = 0; round < rounds && !failed; round++) {
        if ((i % 2 == 0 ? pwrite(fd, bytes.data(), bytes.size(), 0)
                        : pread(fd, bytes.data(), bytes.size(), 0)) < 0)
          failed = true;
      }
      close(fd);
    });
  }
}

TEST_P(FuseMount, ServesMoreWaitingWritersThanItsUsualThreads) {
  WriteBesideReaders(Path("file"), 100, 100);
  EXPECT_EQ(volume_.Stat("file99").st_size, 100);
}

TEST_P(FuseMount, AKilledServerEndsAndLetsItsCallersGo) {
  Child callers([&] { WriteBesideReaders(Path("file"), 4, INT_MAX); });
  ASSERT_TRUE(Eventually([&] {
    struct stat status = {};
    return ulibfs_stat(volume_, "file3", &status) == 0 && status.st_size != 0;
  }));
  usleep(20'000);
  server_->Kill();
  server_.reset();
  EXPECT_EQ(callers.Wait(), 0);
  EXPECT_EQ(
      Child([&] { execlp("fusermount3", "fusermount3", "-uz", Path("").c_str(), nullptr); }).Wait(),
      0);
}

TEST_P(FuseMount, ResizingToTheSameSizeLosesNoStoreToTheLastByte) {
  volume_.WriteFile("file", std::string(kPage, '\0'));
  void* const page = mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED, Open("file"), 0);
  ASSERT_NE(page, MAP_FAILED);
  std::atomic<bool> done = false;
  int lost = 0;
  std::thread storer([&] {
    volatile char& last = static_cast<char*>(page)[kPage - 1];
    for (char next = 0; !done;) {
      if (last != next) lost++;
      last = ++next;
    }
  });
  const int fd = volume_.Open("file");
  for (int round = 0; round < 3000; round++) EXPECT_EQ(ulibfs_ftruncate(volume_, fd, kPage), 0);
  done = true;
  storer.join();
  munmap(page, kPage);
  EXPECT_EQ(lost, 0);
}

TEST_P(FuseMount, FsyncFailsIfAMappingsStoresFindNoRoom) {
  constexpr size_t kBytes = 160 * kMiB;
  const int fd = volume_.Open("file");
  ASSERT_OK(ulibfs_ftruncate(volume_, fd, kBytes));
  const int theirs = open(Path("file").c_str(), O_RDWR);
  void* const page = mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED, theirs, 0);
  ASSERT_NE(page, MAP_FAILED);
  const int filler = volume_.Open("filler");
  const std::string piece(kMiB, 'a');
  for (const size_t bytes : {kMiB, kPage}) {
    while (ulibfs_write(volume_, filler, piece.data(), bytes) > 0) {
    }
  }
  *static_cast<char*>(page) = 'b';
  EXPECT_ERRNO(ulibfs_fsync(volume_, fd), ENOSPC);
  munmap(page, kPage);
  close(theirs);
}

TEST(Pager, SuppliesALargeMappingOnDemandAndSavesAKilledMappersStores) {
  constexpr size_t kBytes = 80 * kMiB;
  const TestImages images({.memory_bytes = 16 * kMiB, .block_bytes = 128 * kMiB});
  const std::string path = images.volume_path();
  Channel channel;
  Child mapper([&] {
    setenv("PATH", std::filesystem::path(MSSDFS_COMMAND).parent_path().c_str(), 1);
    ulibfs_volume* const volume = ulibfs_mount(path.c_str(), nullptr);
    const int fd = ulibfs_open(volume, "file", O_RDWR | O_CREAT, 0600);
    const std::string piece(kMiB, 'a');
    for (size_t at = 0; at < kBytes; at += kMiB)
      ASSERT_EQ(ulibfs_write(volume, fd, piece.data(), kMiB), kMiB);
    char* const bytes = MapShared(volume, fd, kBytes);
    bytes[kBytes / 2] = 'b';
    std::vector<unsigned char> present(kBytes / kPage);
    ASSERT_OK(mincore(bytes, kBytes, present.data()));
    channel.Send(std::ranges::count(present, 1) < std::ssize(present) / 4 ? "paged" : "copied");
    pause();
  });
  const std::optional<std::string> how = channel.Receive();
  mapper.Kill();
  if (access("/dev/fuse", W_OK) != 0 || !MayEnterNamespaces(CLONE_NEWNS))
    GTEST_SKIP() << "needs /dev/fuse and namespaces";
  EXPECT_EQ(how, "paged");
  const Mount after(path);
  EXPECT_EQ(after.ReadAt(after.Open("file"), 2, kBytes / 2), "ba");
}

}  // namespace
}  // namespace mssdfs
