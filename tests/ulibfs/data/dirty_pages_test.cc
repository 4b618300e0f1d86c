// A large direct mapping flushes only its dirty pages, and must never take one for clean.
#include <gtest/gtest.h>
#include <liburing.h>
#include <sys/mman.h>

#include "tests/faults/support/image_files.h"
#include "tests/support/child.h"
#include "tests/support/forbid.h"
#include "ulibfs/base/pins.h"
#include "ulibfs/base/write_watch.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

// Keeps what mappings' syncs have flushed and then fenced.
class MappedFlushes final : public Recorder {
 public:
  void Stored(const std::byte*, size_t) override {}
  void Flushed(const std::byte* start, size_t bytes, Site site) override {
    if (site == Site::kMappedFlush) flushed_.append(reinterpret_cast<const char*>(start), bytes);
  }
  void Fenced(Site) override { fenced_ += std::exchange(flushed_, {}); }

  std::string Take() { return std::exchange(fenced_, {}); }

 private:
  std::string flushed_;
  std::string fenced_;
};

class WatchedMapping : public testing::Test {
 protected:
  static constexpr uint64_t kBytes = 6 * kMiB;

  void SetUp() override {
    const Mapping probe = Must(Mapping::OfZeros(kPageBytes));
    if (!WriteWatch().Register(Interval::Of(reinterpret_cast<uintptr_t>(probe.data()), kPageBytes)))
      GTEST_SKIP() << "needs userfaultfd's asynchronous write protection";
    if (MayHavePinnedMemory()) GTEST_SKIP() << "this process may have pinned memory";
    volume_.WriteAt(fd_, std::string(kBytes, '.'), 0);
    ASSERT_NO_FATAL_FAILURE(MapAndWatch());
  }

  Device Open() {
    Device device = images_.Open();
    device.memory = std::make_unique<LocalMemoryZone>(
        Must(Mapping::OfFile(device.memory_file.fd(), kMemoryImageOffset,
                             device.memory->media().size(), PROT_READ | PROT_WRITE, MAP_SHARED)),
        Durability::kEmulated, &flushes_);
    return device;
  }

  static char* Map(const Mounted& volume, int fd) {
    void* data = ulibfs_mmap(volume, nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED) throw std::runtime_error(ulibfs_last_error());
    return static_cast<char*>(data);
  }

  // Returns the bytes that it made durable.
  std::string Sync() {
    flushes_.Take();
    Must(ulibfs_msync(volume_, data_, kBytes, MS_SYNC));
    return flushes_.Take();
  }
  bool SyncCovers(std::string_view text) { return Sync().find(text) != std::string::npos; }
  bool ComesToRest() {
    for (int round = 0; round < 40; round++) {
      if (Sync().empty()) return true;
    }
    return false;
  }

  // Any read from a disk, even of a page of this program, stops the watching for a while.
  bool HasReadFromDisk() const { return DiskReadsStarted() != disk_reads_; }
  void MapAndWatch() {
    bool watched = false;
    do {
      if (data_ != nullptr) Must(ulibfs_munmap(volume_, data_, kBytes));
      disk_reads_ = DiskReadsStarted();
      data_ = Map(volume_, fd_);
      watched = ComesToRest();
    } while (HasReadFromDisk());
    ASSERT_TRUE(watched);
  }

  static void Store(char* to, std::string_view text) { text.copy(to, text.size()); }

  MappedFlushes flushes_;
  const ImageFiles images_{kSyncAdaptive};
  const Mounted volume_{Open()};
  const int fd_ = volume_.Open("/file");
  char* data_ = nullptr;
  uint64_t disk_reads_ = 0;
};

// There are more runs of pages than one scan returns.
TEST_F(WatchedMapping, FlushesThePagesThatWereStoredToAndNoOthers) {
  std::string stored;
  std::string first;
  std::string second;
  do {
    ASSERT_NO_FATAL_FAILURE(MapAndWatch());
    stored.clear();
    for (uint64_t at = 4 * kPageBytes; at < kBytes; at += 5 * kPageBytes) {
      Store(data_ + at + 100, std::to_string(at));
      stored.append(data_ + at, kPageBytes);
      ASSERT_EQ(data_[at - 1], '.');
    }
    first = Sync();
    second = Sync();
  } while (HasReadFromDisk());
  EXPECT_TRUE(first == stored) << first.size() << " bytes instead of " << stored.size();
  EXPECT_EQ(second.size(), 0U);
}

TEST_F(WatchedMapping, SeesEachStoreToOnePageAndThoseOfSystemCalls) {
  for (const char* text : {"first", "second"}) {
    Store(data_ + kBytes - 10, text);
    EXPECT_TRUE(SyncCovers(text));
  }
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const UniqueFd reader(ends[0]);
  const UniqueFd writer(ends[1]);
  ASSERT_EQ(write(writer.get(), "piped", 5), 5);
  ASSERT_EQ(read(reader.get(), data_, 5), 5);
  Must(ulibfs_fsync(volume_, fd_));
  EXPECT_NE(flushes_.Take().find("piped"), std::string::npos);
}

TEST_F(WatchedMapping, KeepsTheStoresThatAPartialSyncLeft) {
  Store(data_, "low");
  Store(data_ + 5 * kMiB, "high");
  Must(ulibfs_msync(volume_, data_, 3 * kMiB, MS_SYNC));
  EXPECT_NE(flushes_.Take().find("low"), std::string::npos);
  EXPECT_TRUE(SyncCovers("high"));
}

TEST_F(WatchedMapping, KeepsStoresThroughMadviseMprotectAndMremap) {
  Store(data_ + kMiB, "dropped");
  Must(ulibfs_madvise(volume_, data_, kBytes, MADV_DONTNEED));
  EXPECT_TRUE(SyncCovers("dropped"));

  ASSERT_NO_FATAL_FAILURE(MapAndWatch());
  Store(data_ + kMiB, "protected");
  Must(ulibfs_mprotect(volume_, data_, kBytes, PROT_READ));
  EXPECT_TRUE(SyncCovers("protected"));
  Must(ulibfs_mprotect(volume_, data_, kBytes, PROT_READ | PROT_WRITE));

  ASSERT_NO_FATAL_FAILURE(MapAndWatch());
  Store(data_ + kMiB, "moved");
  void* const place = Must(Mapping::OfZeros(kBytes)).Release();
  ASSERT_EQ(ulibfs_mremap(volume_, data_, kBytes, kBytes, MREMAP_MAYMOVE | MREMAP_FIXED, place),
            place);
  data_ = static_cast<char*>(place);
  EXPECT_TRUE(SyncCovers("moved"));
  EXPECT_TRUE(ComesToRest() || HasReadFromDisk());
}

TEST_F(WatchedMapping, SeesStoresThroughASecondMapping) {
  char* const second = Map(volume_, fd_);
  Store(second, "early");
  EXPECT_TRUE(SyncCovers("early"));
  EXPECT_TRUE(ComesToRest() || HasReadFromDisk());
  Store(second + kMiB, "late");
  EXPECT_TRUE(SyncCovers("late"));
}

// The other's flushes go to its own recorder, so these are the first mount's.
TEST_F(WatchedMapping, FlushesTheStoresOfOtherHoldersThoughTheyHaveGone) {
  EXPECT_TRUE(InProcesses(1, [&](int) {
    Store(data_, "the child's");
    EXPECT_TRUE(SyncCovers("the child's"));
    Must(ulibfs_munmap(volume_, data_, kBytes));
  }));
  EXPECT_TRUE(SyncCovers("the child's"));

  ASSERT_NO_FATAL_FAILURE(MapAndWatch());
  const Mounted other(images_.path());
  char* const theirs = Map(other, other.Open("/file"));
  EXPECT_FALSE(ComesToRest());
  Store(theirs, "another mount's");
  EXPECT_TRUE(SyncCovers("another mount's"));
}

TEST_F(WatchedMapping, IsFlushedByAProcessThatDoesNotMapIt) {
  Store(data_, "the mapper's");
  const Mounted other(Open());
  Must(ulibfs_fsync(other, other.Open("/file")));
  EXPECT_NE(flushes_.Take().find("the mapper's"), std::string::npos);
}

TEST_F(WatchedMapping, SeesATransferToAPinnedPage) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const UniqueFd reader(ends[0]);
  const UniqueFd writer(ends[1]);
  io_uring ring{};
  if (io_uring_queue_init(4, &ring, 0) != 0) GTEST_SKIP() << "needs io_uring";
  const std::unique_ptr<io_uring, void (*)(io_uring*)> closer(&ring, io_uring_queue_exit);
  const iovec buffer{data_, kPageBytes};
  if (io_uring_register_buffers(&ring, &buffer, 1) != 0) GTEST_SKIP() << "may not pin a page";
  for (const std::string_view text : {"first", "second", "third", "fourth"}) {
    ASSERT_EQ(write(writer.get(), text.data(), text.size()), std::ssize(text));
    io_uring_prep_read_fixed(io_uring_get_sqe(&ring), reader.get(), data_, text.size(), 0, 0);
    ASSERT_EQ(io_uring_submit_and_wait(&ring, 1), 1);
    io_uring_cq_advance(&ring, 1);
    EXPECT_TRUE(SyncCovers(text)) << text;
  }
}

TEST_F(WatchedMapping, FlushesEverythingWhereUserfaultfdIsForbidden) {
  Must(ulibfs_munmap(volume_, data_, kBytes));
  EXPECT_TRUE(InProcesses(1, [&](int) {
    Forbid(SYS_userfaultfd);
    data_ = Map(volume_, fd_);
    for (int round = 0; round < 5; round++) EXPECT_EQ(Sync().size(), kBytes);
  }));
}

}  // namespace
}  // namespace mssdfs
