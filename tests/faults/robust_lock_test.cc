// The locks that a volume's processes share: whose deaths free them, and what comes after.
#include <sys/mman.h>

#include <thread>

#include "ppt/ppt_format.h"
#include "tests/faults/support/image_files.h"
#include "tests/support/namespaces.h"
#include "tests/support/traced.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/base/checksum.h"

namespace mssdfs {
namespace {

// Runs `body` as process 1 of a new PID namespace, as a container's first process is.
int InContainer(const std::function<void()>& body) {
  return Child([&] {
           ASSERT_TRUE(EnterNamespaces(CLONE_NEWPID));
           _exit(Child(body).Wait());
         })
      .Wait();
}

class Containers : public testing::Test {
 protected:
  void SetUp() override {
    if (!MayEnterNamespaces(CLONE_NEWPID)) GTEST_SKIP() << "may not make a PID namespace";
  }

  const ImageFiles images_{kSyncAdaptive};
  const Mounted volume_{images_.path()};
  const int fd_ = volume_.Open("/file");
  EngineInternals mount_{volume_};
};

TEST_F(Containers, AKilledWaiterDoesNotFreeTheLockOfAHolderWithItsThreadId) {
  const InodeNumber inode = mount_.InodeOf(fd_);
  Channel held;
  Channel release;
  Child holder([&] {
    _exit(InContainer([&] {
      Must(mount_.files.WithFile(inode, [&](const File& /*file*/) {
        held.Send(std::to_string(gettid()));
        release.Receive();
        return Status();
      }));
    }));
  });
  ASSERT_EQ(held.Receive(), "1");
  Child killer([&] {
    ASSERT_TRUE(EnterNamespaces(CLONE_NEWPID));
    const Child waiter([&] { volume_.WriteAt(fd_, "waiter", 0); });
    waiter.WaitUntilBlocked();
  });
  ASSERT_EQ(killer.Wait(), 0);
  Child third([&] { volume_.WriteAt(fd_, "third", 0); });
  third.WaitUntilBlocked();
  EXPECT_EQ(volume_.ReadAll(fd_), "") << "it has written under another's lock";
  release.Send();
  EXPECT_EQ(holder.Wait(), 0);
  EXPECT_EQ(third.Wait(), 0);
  EXPECT_EQ(volume_.ReadAll(fd_), "third");
}

TEST_F(Containers, AreNotToldOfEachOthersProcessIds) {
  const auto holder_of = [this](off_t byte) {
    struct flock range = {F_WRLCK, SEEK_SET, byte, 1, 0};
    Must(ulibfs_fcntl(volume_, fd_, F_OFD_GETLK, &range));
    return range.l_type == F_UNLCK ? -2 : range.l_pid;
  };
  const auto lock = [this](off_t byte) {
    struct flock range = {F_WRLCK, SEEK_SET, byte, 1, 0};
    Must(ulibfs_fcntl(volume_, fd_, F_SETLK, &range));
  };
  lock(0);
  EXPECT_EQ(holder_of(0), getpid());
  EXPECT_EQ(InContainer([&] {
              lock(1);
              EXPECT_EQ(holder_of(0), 0);
              EXPECT_EQ(holder_of(1), 1);
            }),
            0);
}

// A lock that children share, and what its holders have done.
class SharedLock : public testing::Test {
 protected:
  struct State {
    RobustMutex mutex;
    RobustMutex other;
    volatile bool inside;
    int repairs;
    LockOwners::Shared owners;
  };

  SharedLock() {
    state_.mutex.Initialize();
    state_.other.Initialize();
  }

  Status Lock(Status repaired = {}) const {
    return state_.mutex.Lock([&] {
      state_.repairs++;
      state_.inside = false;
      return repaired;
    });
  }
  void Pass() const {
    Must(Lock());
    EXPECT_FALSE(state_.inside);
    state_.inside = true;
    state_.inside = false;
    state_.mutex.Unlock();
  }
  void DieHolding() const {
    std::thread([this] { Must(Lock()); }).join();
  }

  const Mapping memory_ = Must(Mapping::OfFile(-1, 0, AlignUp(sizeof(State), kPageBytes),
                                               PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS));
  State& state_ = *reinterpret_cast<State*>(memory_.data());
  LockOwners owners_{state_.owners, {memory_.data(), memory_.bytes()}};
};

TEST_F(SharedLock, IsRepairedAfterAKillAtAnyInstruction) {
  if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  const auto prepare = [this] {
    owners_.SetUser(1);
    Pass();
  };
  const auto work = [this] { Pass(); };
  const int64_t instructions = Traced(prepare, work).Run(Traced::Step::kInstruction, INT64_MAX);
  // Under a sanitizer the same code has too many to try each.
  for (int64_t steps = 0; steps < instructions; steps += 1 + instructions / 200) {
    owners_.Reap(1);
    Traced(prepare, work).Run(Traced::Step::kInstruction, steps);
    Pass();
  }
  EXPECT_GT(state_.repairs, 0);
}

TEST_F(SharedLock, StaysWithItsHolderWhereverAnotherWithItsThreadIdIsKilled) {
  if (!MayEnterNamespaces(CLONE_NEWPID)) GTEST_SKIP() << "may not make a PID namespace";
  if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  Channel held;
  Channel release;
  Child holder([&] {
    _exit(InContainer([&] {
      const RobustGuard guard(state_.mutex);
      held.Send();
      release.Receive();
    }));
  });
  held.Receive();
  for (int steps = 0; steps < 90; steps++) {
    Child killer([&] {
      ASSERT_TRUE(EnterNamespaces(CLONE_NEWPID));
      const auto prepare = [&] {
        owners_.SetUser(1);
        const RobustGuard first_use(state_.other);
      };
      Traced(prepare, [&] { Pass(); }).Run(Traced::Step::kInstruction, steps);
    });
    ASSERT_EQ(killer.Wait(), 0);
    owners_.Reap(1);
  }
  release.Send();
  EXPECT_EQ(holder.Wait(), 0);
  Pass();
  EXPECT_EQ(state_.repairs, 0);
}

TEST_F(SharedLock, NeedsRepairUntilOneSucceeds) {
  DieHolding();
  EXPECT_EQ(Lock(Error{EIO}).code(), EIO);
  EXPECT_THROW(Ignore(state_.mutex.Lock([]() -> Status { throw std::bad_alloc(); })),
               std::bad_alloc);
  EXPECT_TRUE(state_.mutex.Busy());
  EXPECT_EQ(Child([this] { _exit(Lock(Error{EIO}).code()); }).Wait(), EIO);
  Pass();
  Pass();
  EXPECT_EQ(state_.repairs, 3);
}

TEST_F(SharedLock, IsRepairedThoughTheDeadHoldersRecordIsAnothersByNow) {
  owners_.SetUser(0);
  DieHolding();
  Pass();
  EXPECT_EQ(state_.owners.limit, 1U);
  EXPECT_EQ(state_.repairs, 1);
}

TEST_F(SharedLock, IsRepairedAfterAChildThatRanNoForkHandlers) {
  owners_.SetUser(0);
  Pass();
  const auto child = static_cast<pid_t>(syscall(SYS_fork));
  if (child == 0) syscall(SYS_exit_group, Lock().code());
  ASSERT_EQ(waitpid(child, nullptr, 0), child);
  Pass();
  EXPECT_EQ(state_.repairs, 1);
}

TEST_F(SharedLock, LeavesTheProgramsOwnRobustMutexesRobust) {
  pthread_mutexattr_t robust;
  pthread_mutexattr_init(&robust);
  pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
  std::array<pthread_mutex_t, 3> theirs;
  for (pthread_mutex_t& mutex : theirs) pthread_mutex_init(&mutex, &robust);
  auto& [outer, unlocked, inner] = theirs;
  std::thread([this, &theirs] {
    pthread_mutex_lock(theirs.data());
    pthread_mutex_lock(&theirs[1]);
    Pass();
    Must(Lock());
    pthread_mutex_unlock(&theirs[1]);
    pthread_mutex_lock(&theirs[2]);
    state_.mutex.Unlock();
  }).join();
  EXPECT_EQ(pthread_mutex_trylock(&outer), EOWNERDEAD);
  EXPECT_EQ(pthread_mutex_trylock(&unlocked), 0);
  EXPECT_EQ(pthread_mutex_trylock(&inner), EOWNERDEAD);
  for (pthread_mutex_t& mutex : theirs) pthread_mutex_unlock(&mutex);
}

// What is left when the sleeper that an unlock woke is killed, and a newcomer takes the lock.
TEST_F(SharedLock, LeavesNoWaiterAsleepWhenItIsFree) {
  Must(Lock());
  Child sleeper([this] { Pass(); });
  sleeper.WaitUntilBlocked();
  std::atomic_ref(*reinterpret_cast<uint64_t*>(&state_.mutex)) &= ~uint64_t{1};
  state_.mutex.Unlock();
  EXPECT_EQ(sleeper.Wait(), 0);
  EXPECT_FALSE(state_.mutex.Busy());
}

TEST(LockRecords, OfEndedThreadsAndProcessesAreUsedAgain) {
  const ImageFiles images(kSyncAdaptive);
  const Mounted volume(images.path());
  const int fd = volume.Open("/file");
  const auto write = [&] { volume.WriteAt(fd, "x", 0); };
  for (int i = 0; i < 100; i++) {
    std::thread(write).join();
    ASSERT_EQ(Child(write).Wait(), 0);
    volume.MeasureSpace();
  }
  EXPECT_LT(EngineInternals(volume).shared.lock_owners.limit, 20U);
}

class FailedRepair : public testing::Test {
 protected:
  FailedRepair() { volume_.WriteAt(fd_, "content", 0); }

  static void DieHolding(RobustMutex& mutex) {
    std::thread([&] { mutex.LockWithoutRepair(); }).join();
  }
  // With this too large, the page table cannot be recovered, though it can still be walked.
  uint64_t& FreePages() const {
    auto* const zone = const_cast<std::byte*>(mount_.storage.memory().media().data());
    // The last record has been applied, and replaying it would put the count right.
    reinterpret_cast<ppt_log*>(zone + PPT_LOG_PAGE * kPageBytes)->checksum = 0;
    return reinterpret_cast<struct ppt_header*>(zone)->free_pages;
  }

  // Leaves the inode's metadata lock and the first journal as a writer who dies in a commit does.
  // Returns a claim of that journal's, with which it cannot be replayed unless that is 0.
  uint64_t& DieInCommit(InodeNumber inode) {
    MetadataLock& lock = mount_.storage.journals().LockOf(inode);
    JournalLock& journal = locks_.locks.journals[0];
    lock.journal_use = JournalLock::Use(0, journal.progress);
    lock.sequence.BeginChange();
    DieHolding(lock.mutex);
    DieHolding(journal.mutex);
    return *Must(mount_.storage.memory().Locate<uint64_t>(GroupJournal(0).claims));
  }
  static constexpr uint64_t kBadClaim = PackRange({kSuperblockAddress, kPageBytes});

  // `use` must fail for as long as the word is wrong, however often it is tried, and no longer.
  static void ExpectRefusedWhile(uint64_t& word, uint64_t wrong, const std::function<bool()>& use) {
    const uint64_t right = std::exchange(word, wrong);
    for (int attempt = 0; attempt < 3; attempt++) EXPECT_FALSE(use()) << attempt;
    word = right;
    EXPECT_TRUE(use());
  }

  const ImageFiles images_{kStrictAdaptive};
  const Mounted volume_{images_.Open()};
  const int fd_ = volume_.Open("/file");
  EngineInternals mount_{volume_};
  const InodeNumber inode_ = mount_.InodeOf(fd_);
  Storage::Shared& locks_ = mount_.shared.storage;
};

TEST_F(FailedRepair, OfAnInodeKeepsOutReadersAndWriters) {
  mount_.files.Share(inode_);
  InodeLock& lock = mount_.LockOf(inode_);
  lock.inodes[0] = inode_;
  DieHolding(lock.mutex);
  char byte = 0;
  ExpectRefusedWhile(DieInCommit(inode_), kBadClaim, [&] {
    const bool wrote = ulibfs_pwrite(volume_, fd_, "C", 1, 0) == 1;
    const auto in_range = [](const File& /*file*/, Tally& /*tally*/) { return Result<bool>(true); };
    EXPECT_EQ(Must(mount_.files.WithRange(inode_, {0, 1}, in_range)), wrote);
    EXPECT_EQ(ulibfs_pread(volume_, fd_, &byte, 1, 0) == 1, wrote);
    return wrote;
  });
  EXPECT_EQ(volume_.ReadAll(fd_), "Content");
}

TEST_F(FailedRepair, OfThePageTableKeepsItFromChanging) {
  DieHolding(locks_.memory.logs[PPT_MAIN_LOG].lock);
  const VirtualRange unused{VirtualAddress{kVirtualBytes / 2}, kPageBytes};
  ExpectRefusedWhile(FreePages(), UINT32_MAX,
                     [&] { return mount_.storage.memory().Release(unused).ok(); });
}

TEST_F(FailedRepair, OfTheJournalKeepsOutChangesAndLookups) {
  ExpectRefusedWhile(DieInCommit(InodeNumber::kRoot), kBadClaim, [&] {
    const bool made = ulibfs_mkdir(volume_, "/new", 0700) == 0;
    EXPECT_EQ(ulibfs_access(volume_, "/file", F_OK) == 0, made);
    return made;
  });
}

TEST_F(FailedRepair, OfALaneKeepsItsRecord) {
  volume_.WriteAt(fd_, "C", 0);
  const MemoryZone& memory = mount_.storage.memory();
  const uint64_t lane = 0;
  auto& header = *Must(memory.Locate<LaneHeader>(LaneAddress(lane)));
  // As if the writer had died before it applied the record.
  *Must(memory.Locate<char>(header.target)) = 'c';
  DieHolding(locks_.lanes.lanes[lane].lock);
  // A well-sealed record for address 0 cannot be replayed.
  const std::array<uint64_t, 2> zeros{};
  const LaneHeader whole = std::exchange(header, {});
  header.seal = Seal(Checksum(zeros.data(), sizeof(zeros)));
  for (int attempt = 0; attempt < 3; attempt++) {
    EXPECT_FALSE(mount_.storage.overwrites().Retire(inode_).ok()) << attempt;
  }
  header = whole;
  Must(mount_.storage.overwrites().Retire(inode_));
  EXPECT_EQ(volume_.ReadAll(fd_), "Content");
}

}  // namespace
}  // namespace mssdfs
