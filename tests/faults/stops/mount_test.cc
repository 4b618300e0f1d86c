// A process is stopped while it mounts, unmounts or writes a stamp, and others come and go.
#include <optional>

#include "tests/faults/stops/stepped.h"
#include "tests/support/traced.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/space/stamps.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

const std::string& OnFlash() {
  static const std::string bytes = Pattern('f', 2 * kPageBytes);
  return bytes;
}

class StoppedMounts : public testing::Test {
 protected:
  StoppedMounts() { Mounted(images_.Open()).WriteFile("/file", OnFlash()); }

  // What a mount would make of a copy of the images.
  StampState State() const {
    Device device = images_.Open();
    const Superblock superblock = Must(IdentifyVolume(device));
    const Stamps stamps = Must(Stamps::Read(*device.memory, *device.block, superblock));
    EXPECT_TRUE(stamps.Compare().ok());
    return stamps.state();
  }

  void Visit() const { EXPECT_EQ(Mounted(images_.Open()).ReadFile("/file"), OnFlash()); }

  const ImageFiles images_{kSyncSplit};
};

TEST_F(StoppedMounts, AJoinerAtAnySystemCallHoldsUpNoOtherMount) {
  Traced joiner([] {}, [&] { Mounted(images_.Open()).WriteFile("/joiner", "came"); });
  if (!joiner.running()) GTEST_SKIP() << "may not trace a child";
  const Mounted first(images_.Open());
  const auto step = [&] { joiner.Run(Traced::Step::kSystemCall, 2); };
  for (int call = 0; joiner.running(); call++, step()) {
    ASSERT_FALSE(Waits([&] { Visit(); }, step)) << "after system call " << call;
  }
  EXPECT_EQ(first.ReadFile("/joiner"), "came");
}

// It may have seen a segment that is gone by the time it goes on, and must not bring that back.
TEST_F(StoppedMounts, AJoinerAtAnySystemCallMayBeLeftAlone) {
  if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  bool joined = false;
  for (int steps = 1; !joined && !HasFailure(); steps++) {
    SCOPED_TRACE(fmt::format("after {} steps", steps));
    const std::string name = fmt::format("/{}", steps);
    Traced joiner([] {},
                  [&] {
                    const Mounted own(images_.Open());
                    own.WriteFile(name, own.ReadFile("/latest"));
                  });
    const auto step = [&] { joiner.Run(Traced::Step::kSystemCall, 1); };
    std::optional<Mounted> other(images_.Open());
    other->WriteFile("/latest", "older");
    joiner.Run(Traced::Step::kSystemCall, steps);
    joined = EngineInternals(*other).shared.clients.entries[1].generation != 0;
    const auto come_back = [&] {
      other.reset();
      other.emplace(images_.Open());
    };
    EXPECT_FALSE(Waits(come_back, step));
    // Only a process with the same segment keeps a file that has no name for this one.
    const int nameless = other->Open("/nameless");
    other->WriteAt(nameless, "kept", 0);
    Must(ulibfs_unlink(*other, "/nameless"));
    other->WriteFile("/latest", name + " is newer");
    // A system call is two steps, so each point is tried both ways.
    if (steps % 2 == 0) other.reset();
    joiner.Run(Traced::Step::kSystemCall, INT64_MAX);
    if (other) {
      EXPECT_EQ(other->ReadAll(nameless), "kept");
      EXPECT_NE(EngineInternals(*other).shared.clients.entries[1].generation, 0U);
      other.reset();
    }
    EXPECT_EQ(State(), StampState::kUnmounted);
    EXPECT_EQ(Mounted(images_.Open()).ReadFile(name), name + " is newer");
  }
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(StoppedMounts, OthersWaitForTheFirstUntilItHasRecoveredTheVolume) {
  Stepped first([&](Brake& brake) {
    Device device = brake.Open(images_);
    brake.Arm(true);
    const Mounted own(std::move(device));
    brake.Step();
    brake.Arm(false);
  });
  // The label is read before joining, and once more to compare the stamps.
  ASSERT_TRUE(first.Step() && first.Step());
  EXPECT_TRUE(Waits([&] { Visit(); }, [&] { first.Step(); }));
  EXPECT_EQ(first.Finish(), 0);
}

TEST_F(StoppedMounts, TheLastUnmountHoldsUpNobodyAndTheStampsStayTrue) {
  int stops = 0;
  for (bool stopped = true; stopped && !HasFailure(); stops++) {
    for (const bool newcomer_stays : {true, false}) {
      SCOPED_TRACE(fmt::format("at stop {}, and the newcomer stays: {}", stops, newcomer_stays));
      Stepped last([&](Brake& brake) {
        const Mounted own(brake.Open(images_));
        brake.Arm(true);
      });
      for (int stop = 0; stop <= stops; stop++) stopped = last.Step();
      std::optional<Mounted> newcomer;
      const auto use = [&] {
        newcomer.emplace(images_.Open());
        EXPECT_NE(State(), StampState::kUnmounted);
        newcomer->WriteFile("/file", OnFlash());
        EXPECT_EQ(State(), StampState::kFlashWritten);
        if (!newcomer_stays) newcomer.reset();
      };
      EXPECT_FALSE(Waits(use, [&] { last.Step(); }));
      ASSERT_EQ(last.Finish(), 0);
      EXPECT_EQ(State(), newcomer_stays ? StampState::kFlashWritten : StampState::kUnmounted);
      newcomer.reset();
      EXPECT_EQ(State(), StampState::kUnmounted);
    }
  }
  EXPECT_GT(stops, 8);
}

TEST_F(StoppedMounts, TheFirstWriteToFlashHoldsUpNoOtherWhileItStamps) {
  Stepped writer([&](Brake& brake) {
    const Mounted own(brake.Open(images_));
    const int fd = own.Open("/other");
    brake.Arm(true);
    own.WriteAt(fd, OnFlash(), 0);
    brake.Arm(false);
  });
  const Mounted first(images_.Open());
  const RobustMutex& lock = EngineInternals(first).shared.stamps.lock;
  while (!lock.Busy()) ASSERT_TRUE(writer.Step());
  ASSERT_EQ(State(), StampState::kMounted);
  const auto use = [&] {
    Mounted(images_.Open()).WriteFile("/file", OnFlash());
    EXPECT_EQ(State(), StampState::kFlashWritten);
  };
  for (; lock.Busy(); writer.Step()) ASSERT_FALSE(Waits(use, [&] { writer.Step(); }));
  ASSERT_EQ(writer.Finish(), 0);
  EXPECT_EQ(first.ReadFile("/other"), OnFlash());
}

TEST_F(StoppedMounts, AClientWhoseReapingFailsOrIsStoppedKeepsItsId) {
  const Mounted first(images_.Open());
  SharedState& shared = EngineInternals(first).shared;
  const Device device = images_.Open();
  LockOwners owners(shared.lock_owners, {});
  Clients clients(shared.clients, *device.neighbours, owners, shared.counters);
  ASSERT_EQ(Child([] {}).Wait(), 0);
  const std::vector<Clients::Dead> dead = clients.FindDead();
  ASSERT_EQ(dead.size(), 1U);
  const auto fail = [&] {
    EXPECT_EQ(clients.Remove(dead[0], [] { return Status(); }).code(), kLockBusy.code);
    return Status(Error{EIO});
  };
  EXPECT_EQ(clients.Remove(dead[0], fail).code(), EIO);
  EXPECT_EQ(clients.FindDead().size(), 1U);
  EXPECT_TRUE(clients.Remove(dead[0], [] { return Status(); }).ok());
  EXPECT_TRUE(clients.FindDead().empty());
  EXPECT_TRUE(clients.Remove(dead[0], fail).ok());
}

}  // namespace
}  // namespace mssdfs
