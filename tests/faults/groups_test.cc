// Threads work in allocation groups of their own, and the volume still acts as one.
#include <fmt/core.h>

#include <barrier>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

class Groups : public testing::Test {
 protected:
  // Runs step(thread, round) on two threads, which take turns.
  static void Alternate(int rounds, const std::function<void(int, int)>& step) {
    std::barrier turn(2);
    const auto take_turns = [&](int thread) {
      for (int i = 0; i < 2 * rounds; i++) {
        if (i % 2 == thread) step(thread, i / 2);
        turn.arrive_and_wait();
      }
    };
    const std::jthread other(take_turns, 1);
    take_turns(0);
  }
  uint32_t GroupOf(const std::string& path) const {
    struct stat status = {};
    Must(ulibfs_stat(volume_, path.c_str(), &status));
    return GroupOfSlot(status.st_ino, storage_.layout().groups);
  }
  void MoveTo(uint32_t group) const { storage_.journals().affinity().MoveTo(group); }

  const ImageFiles images_{kSyncAdaptive};
  const Mounted volume_{images_.Open()};
  Storage& storage_ = EngineInternals(volume_).storage;
};

TEST_F(Groups, ThreadsThatMeetMoveApartAndTheirSpaceComesBack) {
  volume_.WriteFile("/gives the root a page", "");
  volume_.Empty();
  const Space before = volume_.MeasureSpace();
  Alternate(8, [&](int thread, int round) {
    volume_.WriteFile(fmt::format("/{}-{}", thread, round), Pattern('a', 5000));
  });
  EXPECT_NE(GroupOf("/0-7"), GroupOf("/1-7"));
  EXPECT_EQ(GroupOf("/0-6"), GroupOf("/0-7"));
  EXPECT_EQ(GroupOf("/1-6"), GroupOf("/1-7"));
  EXPECT_TRUE(images_.PassesFsck());
  volume_.Empty();
  EXPECT_EQ(volume_.MeasureSpace(), before);
}

TEST_F(Groups, ALoneThreadKeepsItsGroupBeyondThePackedBitmap) {
  const uint64_t packed = storage_.layout().InodeBits().packed_bits;
  const uint64_t share = packed / storage_.layout().groups;
  for (uint64_t i = 0; i < share; i++)
    Must(ulibfs_mknod(volume_, std::to_string(i).c_str(), S_IFREG, 0));
  struct stat last = {};
  Must(ulibfs_stat(volume_, std::to_string(share - 1).c_str(), &last));
  EXPECT_GE(last.st_ino, packed);
  EXPECT_EQ(GroupOf(std::to_string(share - 1)), 0U);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Groups, OnAFullVolumeAnotherGroupsFreeSlotIsUsed) {
  volume_.WriteFile("/old", "");
  volume_.Fill();
  Must(ulibfs_unlink(volume_, "/old"));
  MoveTo(2);
  volume_.WriteFile("/new", "");
  EXPECT_EQ(GroupOf("/new"), 0U);
}

TEST_F(Groups, ATransactionStartsOverForALockThatIsOutOfOrder) {
  MetadataLocks& locks = storage_.journals().locks();
  std::atomic<int> runs = 0;
  locks.ancestry.mutex.LockWithoutRepair();
  const std::jthread other([&] {
    Must(storage_.Transact([&](Transaction& transaction) -> Status {
      TRY(transaction.Lock(locks.credits));
      runs++;
      return transaction.Lock(locks.ancestry);
    }));
    EXPECT_EQ(runs, 2);
  });
  while (runs == 0) std::this_thread::yield();
  // This would be a deadlock if the other waited with the lock that it has.
  locks.credits.mutex.LockWithoutRepair();
  locks.credits.mutex.Unlock();
  locks.ancestry.mutex.Unlock();
}

TEST_F(Groups, ThreadsThatKeepOpeningGetDescriptorsApartUntilOneClosesALowerOne) {
  const int low = volume_.Open("/file");
  std::array<int, 2> last{};
  Alternate(200, [&](int thread, int /*round*/) {
    Must(ulibfs_close(volume_, last[thread] = volume_.Open("/file")));
  });
  EXPECT_EQ(std::min(last[0], last[1]), low + 1);
  EXPECT_EQ(std::max(last[0], last[1]), 32);
  EXPECT_EQ(ulibfs_dup(volume_, low), low + 1);
  Must(ulibfs_close(volume_, low));
  EXPECT_EQ(volume_.Open("/file"), low);
}

}  // namespace
}  // namespace mssdfs
