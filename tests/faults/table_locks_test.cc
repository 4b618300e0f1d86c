// The locks of the volatile tables: they are not the journal's, and they outlive their holders.
#include <sys/mman.h>

#include <future>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/support/child.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

class TableLocks : public testing::Test {
 protected:
  static void DieHolding(RobustMutex& mutex, const std::function<void()>& damage) {
    std::thread([&] {
      mutex.LockWithoutRepair();
      damage();
    }).join();
  }

  const ImageFiles images_{kSyncAdaptive};
  const Mounted volume_{images_.path()};
  const int fd_ = volume_.Open("/file");
  SharedState& shared_ = EngineInternals(volume_).shared;
  const EngineInternals mount_{volume_};
  const InodeNumber inode_ = mount_.InodeOf(fd_);
};

TEST_F(TableLocks, DescriptorsAndFileLocksDoNotWaitForATransaction) {
  RobustMutex& lock = mount_.storage.journals().LockOf(inode_).mutex;
  lock.LockWithoutRepair();
  auto calls = std::async(std::launch::async, [&] {
    const int reader = volume_.Open("/file", O_RDONLY);
    const int copy = ulibfs_dup(volume_, fd_);
    EXPECT_EQ(ulibfs_dup2(volume_, reader, copy), copy);
    EXPECT_EQ(ulibfs_fcntl(volume_, copy, F_SETFD, intptr_t{FD_CLOEXEC}), 0);
    EXPECT_EQ(ulibfs_fcntl(volume_, fd_, F_SETFL, intptr_t{O_APPEND}), 0);
    struct flock range = {F_WRLCK, SEEK_SET, 0, 0, 0};
    EXPECT_EQ(ulibfs_fcntl(volume_, fd_, F_SETLK, &range), 0);
    EXPECT_EQ(ulibfs_flock(volume_, fd_, LOCK_EX), 0);
    EXPECT_EQ(ulibfs_flock(volume_, reader, LOCK_SH | LOCK_NB), -1);
    for (const int fd : {copy, reader, fd_}) EXPECT_EQ(ulibfs_close(volume_, fd), 0);
  });
  EXPECT_EQ(calls.wait_for(std::chrono::minutes(1)), std::future_status::ready);
  lock.Unlock();
}

// The unlink finds the file open, and leaves deleting it to a close that takes no transaction.
TEST_F(TableLocks, AFileGoesWhicheverOfItsCloseAndItsUnlinkEndsLast) {
  const Space before = volume_.MeasureSpace();
  std::atomic<int> round = 0;
  std::atomic<int> closed = 0;
  std::atomic<int> fd = -1;
  constexpr int kRounds = 5000;
  std::thread closer([&] {
    for (int mine = 1; mine <= kRounds; mine++) {
      while (round != mine) sched_yield();
      for (int pause = 0; pause < mine % 32; pause++) __builtin_ia32_pause();
      EXPECT_EQ(ulibfs_close(volume_, fd), 0);
      closed = mine;
    }
  });
  int left_behind = 0;
  while (round < kRounds) {
    fd = volume_.Open("/racing", O_RDONLY | O_CREAT);
    round++;
    EXPECT_EQ(ulibfs_unlink(volume_, "/racing"), 0);
    while (closed != round) sched_yield();
    ulibfs_volume_info info{};
    EXPECT_EQ(ulibfs_info(volume_, &info), 0);
    left_behind = static_cast<int>(info.inodes - before.inodes);
  }
  closer.join();
  EXPECT_EQ(left_behind, 0);
}

TEST_F(TableLocks, OpenFilesAreListedAgainAfterADeath) {
  volume_.WriteAt(fd_, "content", 0);
  const int other = volume_.Open("/file", O_RDONLY);
  DieHolding(mount_.open_files.BucketOf(inode_).lock, [&] {
    for (OpenFile& file : std::span(shared_.open_files.files).first(4))
      file.next = file.previous = {};
  });
  ASSERT_EQ(ulibfs_close(volume_, other), 0);
  ASSERT_EQ(ulibfs_unlink(volume_, "/file"), 0);
  volume_.WriteFile("/another", "its own");
  EXPECT_EQ(volume_.ReadAll(fd_), "content");
}

TEST_F(TableLocks, FileLocksAreListedAgainAfterADeath) {
  ASSERT_EQ(ulibfs_flock(volume_, fd_, LOCK_EX), 0);
  DieHolding(shared_.file_locks.lock, [&] {
    for (FileLocks::Entry& entry : std::span(shared_.file_locks.locks).first(4)) entry.first = 0;
  });
  EXPECT_EQ(ulibfs_flock(volume_, volume_.Open("/file"), LOCK_SH | LOCK_NB), -1);
  EXPECT_EQ(errno, EWOULDBLOCK);
}

TEST_F(TableLocks, MappingsGoOnAfterADeathInTheTableOfRegions) {
  volume_.WriteAt(fd_, "content", 0);
  const auto map = [&] {
    return static_cast<char*>(
        ulibfs_mmap(volume_, nullptr, 7, PROT_READ | PROT_WRITE, MAP_SHARED, fd_, 0));
  };
  char* const first = map();
  ASSERT_NE(first, MAP_FAILED);
  DieHolding(shared_.regions.lock, [] {});
  char* const second = map();
  ASSERT_NE(second, MAP_FAILED);
  *second = 'C';
  EXPECT_EQ(*first, 'C');
  ASSERT_EQ(ulibfs_munmap(volume_, second, 7), 0);
  EXPECT_EQ(volume_.ReadAll(fd_), "Content");
}

TEST_F(TableLocks, ProcessesJoinAfterADeathInTheTableOfClients) {
  for (Clients::Entry& entry : shared_.clients.entries) DieHolding(entry.lock, [] {});
  EXPECT_EQ(Child([&] { volume_.WriteAt(fd_, "child", 0); }).Wait(), 0);
  EXPECT_EQ(Mounted(images_.path()).ReadFile("/file"), "child");
}

}  // namespace
}  // namespace mssdfs
