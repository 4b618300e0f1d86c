// What one device CPU, or one thread of a client, holds does not hold up the others. The service
// runs in this process, so that a test can take its locks.
#include <sys/mman.h>

#include <future>
#include <set>
#include <thread>

#include "tools/serve/controller.h"
#include "tools/serve/service.h"
// This comes last, since the headers above would find its kKiB ambiguous.
#include "tests/support/test_volume.h"

namespace mssdfs::service {
namespace {

// Only a failure takes this long.
constexpr std::chrono::seconds kPatience{60};

template <typename Work>
std::future<void> InThread(Work work) {
  return std::async(std::launch::async, std::move(work));
}

bool Ends(const std::future<void>& work, std::chrono::seconds within = kPatience) {
  return work.wait_for(within) == std::future_status::ready;
}

bool Eventually(FunctionRef<bool()> condition) {
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    usleep(100);
  }
  return true;
}

class TwoCpus : public testing::Test {
 protected:
  Controller& controller() const { return service_->controller(); }

  // Keeps a device CPU waiting for as long as the test holds that CPU's part of the merge lock.
  std::future<void> Truncate(const char* path) const {
    return InThread([this, path] { EXPECT_GE(ulibfs_creat(volume_, path, 0600), 0); });
  }
  bool AwaitTruncations(int count) const {
    return Eventually([&] {
      int begun = 0;
      for (uint32_t index = 0; index < remote::kSlots; index++) {
        const remote::Slot& slot = session_->ring().slots[index];
        begun += slot.submitted != slot.answered && slot.command.op == Opcode::kOpen &&
                 session_->slots[index].owner.held();
      }
      return begun == count;
    });
  }

  const TestImages images_{{}};
  const ScratchDirectory directory_;
  const std::string socket_ = directory_.path() + "/socket";
  const std::unique_ptr<Service> service_ =
      Service::Start({.volume = images_.volume_path(), .socket = socket_, .device_cpus = 2}).Take();
  const Mount volume_{socket_};
  const std::shared_ptr<Session> session_ = controller().sessions.Clients().at(0);
};

TEST_F(TwoCpus, ServeOtherThreadsAndClientsWhileOneCommandWaits) {
  const auto work_in = [](const Mount& volume) {
    const int fd = volume.Open("/other");
    volume.WriteAt(fd, "bytes", 0);
    EXPECT_EQ(volume.ReadAt(fd, 5, 0), "bytes");
    ASSERT_OK(ulibfs_close(volume, fd));
    ASSERT_OK(ulibfs_unlink(volume, "/other"));
  };
  auto merging = controller().merges.ForMerge();
  const std::future<void> held_up = Truncate("/file");
  EXPECT_TRUE(AwaitTruncations(1));
  const std::future<void> others = InThread([&] {
    work_in(volume_);
    work_in(Mount(socket_));
  });
  EXPECT_TRUE(Ends(others));
  EXPECT_FALSE(Ends(held_up, {}));
  merging.clear();
}

// The busy thread is left with the CPU that stops last, which is the one that stays stopped in one
// of the two rounds.
TEST_F(TwoCpus, TakeOverTheSlotsOfOneThatIsStuck) {
  for (const int freed : {0, 1}) {
    auto merging = controller().merges.ForMerge();
    const std::future<void> first = Truncate("/first");
    EXPECT_TRUE(AwaitTruncations(1));
    std::atomic<int> calls = 0;
    const std::jthread busy([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); calls++) volume_.Stat("/");
    });
    EXPECT_TRUE(Eventually([&] { return calls > 100; }));
    const std::future<void> second = Truncate("/second");
    EXPECT_TRUE(AwaitTruncations(2));

    const int before = calls;
    merging[freed].unlock();
    EXPECT_TRUE(Eventually([&] { return calls > before + 10; }));
    merging.clear();
  }
}

// The test stands for a CPU that owns the slot, and never gets to it.
TEST_F(TwoCpus, TakeOverASlotWhoseCommandIsOverdue) {
  SlotOwner& owner = session_->slots[0].owner;
  ASSERT_TRUE(Eventually([&] { return controller().sleeping_cpus == 2; }));
  const SlotOwner::Ticket ticket = owner.TakeOver().value_or(0);
  ASSERT_TRUE(owner.Is(ticket));
  session_->ring().slots[0].polled = 1;
  owner.Release(ticket);
  const std::future<void> call = InThread([&] { volume_.Stat("/"); });
  EXPECT_TRUE(Ends(call));
  // If it has not ended, this lets its next doorbell be heard.
  if (owner.Hold(ticket)) owner.Abandon(ticket);
}

TEST_F(TwoCpus, NeedNoLockOfTheClientToUseItsDescriptors) {
  const int fd = volume_.Open("/file");
  std::unique_lock locked(session_->mutex);
  const std::future<void> calls = InThread([&] {
    volume_.WriteAt(fd, "bytes", 0);
    EXPECT_EQ(volume_.ReadAt(fd, 5, 0), "bytes");
    ASSERT_OK(ulibfs_unlink(volume_, "/file"));
  });
  EXPECT_TRUE(Ends(calls));
  locked.unlock();
}

TEST_F(TwoCpus, LeaveAThreadInItsSlot) {
  const auto submitted = [&](int slot) { return session_->ring().slots[slot].submitted.load(); };
  auto merging = controller().merges.ForMerge();
  const std::future<void> in_first_slot = Truncate("/file");
  EXPECT_TRUE(AwaitTruncations(1));
  std::promise<void> moved;
  const std::future<void> displaced = InThread([&] {
    volume_.Stat("/");
    moved.set_value();
    in_first_slot.wait();
    volume_.Stat("/");
  });
  EXPECT_TRUE(Ends(moved.get_future()));
  merging.clear();
  displaced.wait();
  EXPECT_EQ(submitted(1), 2U);
}

TEST_F(TwoCpus, ServeAFileThatIsNotMappedWhileTheMappingsAreLocked) {
  volume_.WriteFile("/mapped", "bytes");
  const int fd = volume_.Open("/file");
  ASSERT_NE(ulibfs_mmap(volume_, nullptr, kPage, PROT_READ, MAP_SHARED, volume_.Open("/mapped"), 0),
            MAP_FAILED);
  std::future<void> calls;
  Mappings& mappings = static_cast<Volume*>(static_cast<ulibfs_volume*>(volume_))->mappings();
  Ignore(mappings.WithTable([&](const MappingTable& /*table*/) {
    calls = InThread([&] {
      volume_.WriteAt(fd, "bytes", 0);
      EXPECT_EQ(volume_.ReadAt(fd, 5, 0), "bytes");
      ASSERT_OK(ulibfs_close(volume_, fd));
    });
    EXPECT_TRUE(Ends(calls));
    return Status();
  }));
}

// Calls work() as each CPU in turn, until it fails. Returns how often it succeeded.
int CountOnAllCpus(uint32_t cpus, FunctionRef<bool()> work) {
  int count = 0;
  for (; (this_cpu = count % cpus), work(); count++) continue;
  this_cpu = 0;
  return count;
}

TEST(Quota, IsExactWhicheverCpusHaveCredit) {
  Quota quota(1000, 4);
  EXPECT_EQ(CountOnAllCpus(4, [&] { return quota.Take(1); }), 1000);
  int left = 1000;
  CountOnAllCpus(4, [&] {
    quota.Return(1);
    return --left != 0;
  });
  const int unreserved = CountOnAllCpus(1, [&] { return quota.TakeUnreserved(1); });
  EXPECT_GE(unreserved, 875);
  EXPECT_LT(unreserved, 1000);
  EXPECT_EQ(CountOnAllCpus(1, [&] { return quota.Take(1); }), 1000 - unreserved);
}

TEST(HostSlots, PassFromTheCpusThatFreeThemToOneThatNeedsThem) {
  HostSlots slots(Mapping::OfZeros(16'000).Take(), 16'000, 16, 4);
  std::set<void*> taken;
  const auto take = [&] {
    void* slot = slots.Take();
    return slot != nullptr && slots.Contains(slot) && taken.insert(slot).second;
  };
  EXPECT_GE(CountOnAllCpus(4, take), 875);
  CountOnAllCpus(4, [&] {
    slots.Return(taken.extract(taken.begin()).value());
    return !taken.empty();
  });
  EXPECT_GE(CountOnAllCpus(1, take), 875);
}

}  // namespace
}  // namespace mssdfs::service
