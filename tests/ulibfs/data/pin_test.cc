// The kernel pins the pages of a transfer's buffer, and a pin can outlive the mapping and the file.
#include <liburing.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/xattr.h>

#include <csignal>

#include "tests/support/child.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

// The parameter says whether an image in memory has huge pages, which cannot be split while pinned.
class PinnedPages : public testing::TestWithParam<bool> {
 protected:
  static constexpr int64_t kBytes = 64 * kKiB;
  static constexpr int kOthers = 160;

  void SetUp() override {
    if (io_uring_queue_init(4, &ring_, 0) != 0) GTEST_SKIP() << "needs io_uring";
    has_ring_ = true;
    ASSERT_EQ(pipe(pipe_.data()), 0);
    ASSERT_EQ(prctl(PR_SET_THP_DISABLE, GetParam() ? 0 : 1, 0, 0, 0), 0);
    volume_.emplace(VolumeShape{.memory_bytes = 16 * kMiB});
    volume_->WriteFile("file", std::string(kBytes, 'f'));
  }
  void TearDown() override {
    prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0);
    CloseRing();
    for (const int end : pipe_) close(end);
  }
  void CloseRing() {
    if (std::exchange(has_ring_, false)) io_uring_queue_exit(&ring_);
  }

  char* MapFile(int64_t bytes = kBytes) {
    const int fd = volume_->Open("file");
    void* data = ulibfs_mmap(*volume_, nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED) throw std::runtime_error(ulibfs_last_error());
    ulibfs_close(*volume_, fd);
    return static_cast<char*>(data);
  }
  bool Register(char* data, int64_t bytes = kBytes) {
    const iovec buffer{data, static_cast<size_t>(bytes)};
    return io_uring_register_buffers(&ring_, &buffer, 1) == 0;
  }
  void QueueRead(char* data) {
    io_uring_prep_read_fixed(io_uring_get_sqe(&ring_), pipe_[0], data, kBytes, 0, 0);
    ASSERT_EQ(io_uring_submit(&ring_), 1);
  }
  // Leaves a read waiting for the pipe, and no mapping. False if the kernel refuses the buffer.
  bool LeaveReadQueued(int64_t mapped = kBytes) {
    char* data = MapFile(mapped);
    const bool registered = Register(data);
    if (registered) QueueRead(data);
    EXPECT_EQ(ulibfs_munmap(*volume_, data, mapped), 0);
    return registered;
  }
  int AwaitRead() {
    io_uring_cqe* completion = nullptr;
    if (io_uring_wait_cqe(&ring_, &completion) != 0) return -1;
    const int result = completion->res;
    io_uring_cqe_seen(&ring_, completion);
    return result;
  }
  void FinishRead() {
    ASSERT_EQ(write(pipe_[1], std::string(kBytes, 'P').data(), kBytes), kBytes);
    ASSERT_EQ(AwaitRead(), kBytes);
  }

  void WriteOthers() {
    for (int i = 0; i < kOthers; i++) volume_->WriteFile(std::to_string(i), other_);
  }
  void ExpectOthersWhole() {
    for (int i = 0; i < kOthers; i++)
      EXPECT_TRUE(SameBytes(volume_->ReadFile(std::to_string(i)), other_)) << "in file " << i;
    EXPECT_EQ(volume_->RemountAndCheck(), "");
  }
  void ExpectReadToMissOthers() {
    WriteOthers();
    FinishRead();
    ExpectOthersWhole();
  }

  const std::string other_ = std::string(kBytes, 'o');
  std::optional<TestVolume> volume_;
  io_uring ring_{};
  bool has_ring_ = false;
  std::array<int, 2> pipe_ = {-1, -1};
};

constexpr char kRefused[] = "the kernel does not let io_uring register this mapping";

TEST_P(PinnedPages, AreNotReusedAfterUnlink) {
  if (!LeaveReadQueued()) GTEST_SKIP() << kRefused;
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  ExpectReadToMissOthers();
}

// So many that they are detached at once: some in a whole huge page, and some in a part of one.
TEST_P(PinnedPages, AreSafeToReuseOrWithheldAfterAnAttemptToDetachThem) {
  constexpr int64_t kLarge = 3 * kMiB;
  volume_->WriteFile("file", std::string(kLarge, 'f'));
  char* data = MapFile(kLarge);
  if (!Register(data, kLarge)) GTEST_SKIP() << kRefused;
  ASSERT_OK(ulibfs_munmap(*volume_, data, kLarge));
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  WriteOthers();
  for (int64_t at = 0; at < kLarge; at += kBytes) {
    QueueRead(data + at);
    FinishRead();
  }
  ExpectOthersWhole();
}

TEST_P(PinnedPages, AreNotReusedAfterAHoleAndATruncation) {
  if (!LeaveReadQueued()) GTEST_SKIP() << kRefused;
  const int fd = volume_->Open("file");
  ASSERT_OK(
      ulibfs_fallocate(*volume_, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, kBytes / 2));
  ASSERT_OK(ulibfs_ftruncate(*volume_, fd, kBytes / 2));
  ExpectReadToMissOthers();
}

TEST_P(PinnedPages, AreNotReusedAfterATruncationUnderTheMapping) {
  char* data = MapFile();
  if (!Register(data)) GTEST_SKIP() << kRefused;
  QueueRead(data);
  ASSERT_OK(ulibfs_truncate(*volume_, "file", 0));
  ASSERT_OK(ulibfs_munmap(*volume_, data, kBytes));
  ExpectReadToMissOthers();
}

TEST_P(PinnedPages, AreNotReusedByAnotherProcessAfterWriteBack) {
  if (!LeaveReadQueued()) GTEST_SKIP() << kRefused;
  EXPECT_TRUE(InProcesses(1, [&](int) {
    const Mount own(volume_->path());
    ASSERT_OK(ulibfs_write_back(own, ULIBFS_ALL_FILES));
    for (int i = 0; i < kOthers; i++) own.WriteFile(std::to_string(i), other_);
  }));
  FinishRead();
  ExpectOthersWhole();
}

TEST_P(PinnedPages, AreNotReusedByTheNextMount) {
  const MemoryFile probe;
  if (setxattr(probe.path().c_str(), "user.probe", "", 0, 0) != 0)
    GTEST_SKIP() << "tmpfs has user attributes from Linux 6.6 on";
  if (!LeaveReadQueued()) GTEST_SKIP() << kRefused;
  volume_->Remount();
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  volume_->Remount();
  ExpectReadToMissOthers();
}

TEST_P(PinnedPages, AreNotReusedAfterTheMapperIsKilled) {
  Channel registered;
  Child mapper([&] {
    char* data = MapFile();
    if (Register(data)) registered.Send(std::to_string(reinterpret_cast<uintptr_t>(data)));
    raise(SIGKILL);
  });
  const std::optional<std::string> address = registered.Receive();
  ASSERT_EQ(mapper.Wait(), 128 + SIGKILL);
  if (!address) GTEST_SKIP() << kRefused;
  QueueRead(reinterpret_cast<char*>(std::stoull(*address)));  // NOLINT(performance-no-int-to-ptr)
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  // This notices the death.
  struct statfs figures = {};
  ASSERT_OK(ulibfs_statfs(*volume_, "/", &figures));
  ExpectReadToMissOthers();
}

// As with RDMA, nothing but the process's count of pinned memory shows the pin.
TEST_P(PinnedPages, AreNotReusedWhenTheRingHasNoDescriptor) {
  CloseRing();
  ASSERT_OK(ulibfs_chmod(*volume_, "/", 0777));
  ASSERT_OK(ulibfs_chmod(*volume_, "file", 0666));
  constexpr int kSkipped = 77;
  Child user([&] {
    BecomeOrdinaryUser();
    char* data = MapFile();
    if (io_uring_queue_init(4, &ring_, 0) != 0 || !Register(data) ||
        io_uring_register_ring_fd(&ring_) != 1) {
      _exit(kSkipped);
    }
    close(ring_.ring_fd);
    QueueRead(data);
    ASSERT_OK(ulibfs_munmap(*volume_, data, kBytes));
    ASSERT_OK(ulibfs_unlink(*volume_, "file"));
    WriteOthers();
    FinishRead();
  });
  const int status = user.Wait();
  if (status == kSkipped) GTEST_SKIP() << kRefused;
  ASSERT_EQ(status, 0);
  ExpectOthersWhole();
}

TEST_P(PinnedPages, OfAShadowAreNotReusedByAnother) {
  // So large that the second shadow finds no room but the first one's.
  constexpr int64_t kMapped = 200 * kMiB;
  ASSERT_OK(ulibfs_write_back(*volume_, ULIBFS_ALL_FILES));
  if (!LeaveReadQueued(kMapped)) GTEST_SKIP() << kRefused;
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  volume_->WriteFile("file", other_);
  ASSERT_OK(ulibfs_write_back(*volume_, ULIBFS_ALL_FILES));
  char* data = MapFile(kMapped);
  FinishRead();
  EXPECT_TRUE(SameBytes({data, kBytes}, other_));
}

TEST_P(PinnedPages, StayInTheFileThoughTheyHoldZeros) {
  ASSERT_OK(ulibfs_truncate(*volume_, "file", 0));
  ASSERT_OK(ulibfs_truncate(*volume_, "file", kBytes));
  if (!LeaveReadQueued()) GTEST_SKIP() << kRefused;
  FinishRead();
  EXPECT_TRUE(SameBytes(volume_->ReadFile("file"), std::string(kBytes, 'P')));
}

// Together the files are twice as large as the zone.
TEST_P(PinnedPages, AreReusedOnceThePinHasGone) {
  constexpr int64_t kLarge = 2 * kMiB;
  for (int round = 0; round < 16; round++) {
    volume_->WriteFile("file", std::string(kLarge, 'f'));
    char* data = MapFile(kLarge);
    ASSERT_EQ(volume_->Placement().flash_bytes, 0u) << "in round " << round;
    if (!Register(data, kLarge)) GTEST_SKIP() << kRefused;
    ASSERT_OK(ulibfs_munmap(*volume_, data, kLarge));
    ASSERT_OK(ulibfs_unlink(*volume_, "file"));
    ASSERT_EQ(io_uring_unregister_buffers(&ring_), 0);
  }
}

// No test can hold a disk's read back, so the pipe keeps the pages, and shows what becomes of them.
TEST_P(PinnedPages, AreNotReusedAfterADirectRead) {
  // A ring alone would be a reason for distrust.
  CloseRing();
  const ScratchDirectory directory;
  const std::string source =
      TestDevice() != nullptr ? TestDevice() + std::string("n1") : directory.path() + "/source";
  const int fd = open(source.c_str(), O_RDWR | O_CREAT | O_DIRECT, 0600);
  if (fd < 0) GTEST_SKIP() << "needs O_DIRECT";
  char* data = MapFile();
  if (TestDevice() == nullptr) {
    ASSERT_EQ(write(fd, data, kBytes), kBytes);
  }
  rusage before{};
  rusage after{};
  getrusage(RUSAGE_SELF, &before);
  ASSERT_EQ(pread(fd, data, kBytes, 0), kBytes);
  getrusage(RUSAGE_SELF, &after);
  close(fd);
  if (after.ru_inblock == before.ru_inblock) GTEST_SKIP() << "needs a disk under TMPDIR";

  const iovec pages{data, kBytes};
  ASSERT_EQ(vmsplice(pipe_[1], &pages, 1, 0), kBytes);
  ASSERT_OK(ulibfs_munmap(*volume_, data, kBytes));
  ASSERT_OK(ulibfs_unlink(*volume_, "file"));
  WriteOthers();
  std::string kept(kBytes, '?');
  ASSERT_EQ(read(pipe_[0], kept.data(), kBytes), kBytes);
  EXPECT_EQ(kept.find("oooooooo"), std::string::npos);
}

INSTANTIATE_TEST_SUITE_P(, PinnedPages, testing::Bool(),
                         [](const auto& test) { return test.param ? "Huge" : "Small"; });

}  // namespace
}  // namespace mssdfs
