// A process is killed at a chosen step of a call, while another keeps the volume mounted.
#include <csignal>
#include <thread>

#include "tests/faults/support/bystanders.h"
#include "tests/faults/support/image_files.h"
#include "tests/faults/support/scenarios.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

constexpr int kKilled = 128 + SIGKILL;

// One of each kind. It waits, since the dead keep their locks until their block I/O has ended.
void TakeLocks(const Mounted& volume, int big, int small) {
  struct flock whole = {F_WRLCK, SEEK_SET, 0, 0, 0};
  Must(ulibfs_flock(volume, big, LOCK_EX));
  Must(ulibfs_fcntl(volume, big, F_SETLKW, &whole));
  Must(ulibfs_fcntl(volume, small, F_OFD_SETLKW, &whole));
}

bool EachByteIsOldOrNew(const std::string& found, const std::string& old, const std::string& now) {
  if (found.size() != old.size() && found.size() != now.size()) return false;
  for (size_t i = 0; i < found.size(); i++) {
    if (found[i] != now[i] && (i >= old.size() || found[i] != old[i])) return false;
  }
  return true;
}

class Kills : public testing::TestWithParam<Shape> {
 protected:
  Device OpenWithFuse() {
    Device device = images_.Open(&fuse_);
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [this] {
      fuse_.Step();
      return Status();
    });
    return device;
  }

  static void EvictIfPaged(const Mounted& volume) {
    if (GetParam().paged) volume.EvictMetadata();
  }

  void Prepare(const Mounted& volume) const {
    EvictIfPaged(volume);
    if (sealed_) Must(ulibfs_scrub(volume, nullptr, nullptr));
  }

  // Makes the call with no death, to learn what it does. Returns its number of steps.
  int Rehearse(const Scenario& scenario) {
    SetScene(survivor_);
    before_ = survivor_.ReadTree();
    int steps = 0;
    {
      const Mounted own(OpenWithFuse());
      const Actor actor(own);
      Prepare(own);
      const int start = fuse_.steps();
      Must(scenario.call(actor));
      steps = fuse_.steps() - start;
    }
    after_ = survivor_.ReadTree();
    survivor_.Empty();
    when_empty_ = survivor_.MeasureSpace();
    return steps;
  }

  // Returns whether it died in the call. If the call ends first, it dies then.
  bool KillAt(int step, const Scenario& scenario, Bystanders* bystanders = nullptr) {
    const bool inherits_mount = random_.OneIn(2);
    Child victim([&] {
      std::optional<Mounted> own;
      if (!inherits_mount) own.emplace(OpenWithFuse());
      const Actor actor(inherits_mount ? survivor_ : *own);
      TakeLocks(actor.volume, actor.big, actor.small);
      Prepare(actor.volume);
      if (bystanders != nullptr) raise(SIGSTOP);
      fuse_.Light(step);
      Must(scenario.call(actor));
      _exit(0);
    });
    if (bystanders != nullptr) {
      AwaitStop(victim);
      bystanders->StopInTheirCalls();
      kill(victim.pid(), SIGCONT);
    }
    const int status = victim.Wait();
    EXPECT_TRUE(status == kKilled || status == 0) << status;
    return status == kKilled;
  }

  bool Allowed(const std::string& path, const std::string& found, const Scenario& scenario) const {
    const std::string& old = before_.at(path).content;
    const std::string& now = after_.contains(path) ? after_.at(path).content : old;
    return MayTear(scenario) ? EachByteIsOldOrNew(found, old, now) : found == old || found == now;
  }

  bool MayTear(const Scenario& scenario) const {
    return scenario.overwrites && GetParam().mode == ULIBFS_MODE_SYNC;
  }

  void ExpectWholeOrAbsent(const Tree& found, const Scenario& scenario) const {
    Tree expected = after_;
    for (auto& [path, entry] : expected) {
      if (MayTear(scenario) && Allowed(path, found.at(path).content, scenario)) {
        entry.content = found.at(path).content;
      }
    }
    EXPECT_TRUE(found == before_ || found == expected)
        << "against the old tree: " << SameTree(found, before_).message()
        << "\nagainst the new: " << SameTree(found, expected).message();
  }

  void KeepWorking(size_t paths, int big, int small) {
    TakeLocks(survivor_, big, small);
    for (const int fd : {big, small}) {
      std::string content = survivor_.ReadAll(fd);
      const std::string more = Pattern('0', 9000);
      survivor_.WriteAt(fd, more, content.size() + 5000);
      survivor_.WriteAt(fd, "changed", 500);
      content.append(5000, '\0').append(more).replace(500, 7, "changed");
      EXPECT_TRUE(survivor_.ReadAll(fd) == content);
    }
    EXPECT_EQ(survivor_.ReadTree().size(), paths);
  }

  // Sets the scene, lets `die` happen, and checks all that a survivor can see.
  void Survive(const Scenario& scenario, const std::function<void()>& die) {
    SetScene(survivor_);
    const int big = survivor_.Open("/big");
    const int small = survivor_.Open("/small");
    die();
    // Whichever comes first does the repair: a read, a look at the names, or the reaper.
    if (random_.OneIn(3)) survivor_.MeasureSpace();
    if (random_.OneIn(2)) {
      EXPECT_TRUE(Allowed("/big", survivor_.ReadAll(big), scenario));
      EXPECT_TRUE(Allowed("/small", survivor_.ReadAll(small), scenario));
    }
    const Tree found = survivor_.ReadTree();
    ExpectWholeOrAbsent(found, scenario);
    if (random_.OneIn(2)) {
      survivor_.MeasureSpace();
      EXPECT_TRUE(SameTree(survivor_.ReadTree(), found)) << "reaping changed what had been seen";
    }
    if (random_.OneIn(2)) EvictIfPaged(survivor_);
    KeepWorking(found.size(), big, small);
    EXPECT_TRUE(images_.PassesFsck());
    for (const int fd : {big, small}) Must(ulibfs_close(survivor_, fd));
    survivor_.Empty();
    EXPECT_TRUE(images_.HasSpace(survivor_, when_empty_));
  }

  // A group may keep a page once it has been used, which is no leak.
  void UseEveryJournal() {
    Bystanders bystanders(survivor_, fuse_);
    bystanders.StopInTheirCalls();
    bystanders.End(/*deaths=*/0);
    bystanders.CheckAndRemove();
  }

  // One step from each of `count` equal parts of the call, or all of them. So some are early, and
  // fatal even where the rehearsal had more to do than the call.
  std::vector<int> Sample(int steps, int count) {
    count = std::min(steps, count);
    std::vector<int> chosen(count);
    for (int i = 0; i < count; i++)
      chosen[i] = static_cast<int>(random_.Between(i * steps / count + 1, (i + 1) * steps / count));
    return chosen;
  }

  Random random_;
  Fuse fuse_;
  const ImageFiles images_{GetParam()};
  const Mounted survivor_{OpenWithFuse()};
  Tree before_;
  Tree after_;
  Space when_empty_{};
  bool sealed_ = false;  // just before the call
};

TEST_P(Kills, LeaveACallWholeOrAbsentAndLeakNothing) {
  int deaths = 0;
  for (const Scenario& scenario : Scenarios()) {
    for (const int step : Sample(Rehearse(scenario), Scaled(5))) {
      SCOPED_TRACE(fmt::format("{}, killed at step {}", scenario.name, step));
      Survive(scenario, [&] { deaths += KillAt(step, scenario); });
      if (HasFailure()) return;
    }
  }
  EXPECT_GT(deaths, 0);
  std::cout << deaths << " deaths\n";
}

using PagedKills = Kills;
INSTANTIATE_TEST_SUITE_P(, PagedKills, testing::Values(kStrictPaged),
                         testing::PrintToStringParamName());

TEST_P(PagedKills, OfAnEvictorLoseNothing) {
  const Scenario scenario{"evict", [](const Actor& actor) {
                            Must(ulibfs_fchmod(actor.volume, actor.unlinked, 0600));
                            return static_cast<int64_t>(actor.volume.EvictMetadata());
                          }};
  int deaths = 0;
  for (const int step : Sample(Rehearse(scenario), Scaled(40))) {
    SCOPED_TRACE(fmt::format("killed at step {}", step));
    Survive(scenario, [&] { deaths += KillAt(step, scenario); });
    if (HasFailure()) return;
  }
  EXPECT_GT(deaths, 0);
}

TEST_P(PagedKills, InACloneLeaveItWholeOrAbsent) {
  for (const off_t offset : {kPageBytes, 16 * kPageBytes}) {
    const Scenario scenario{"clone", [offset](const Actor& actor) {
                              return ulibfs_clone_range(actor.volume, actor.big, 0, actor.small,
                                                        offset, 0);
                            }};
    int deaths = 0;
    for (const int step : Sample(Rehearse(scenario), Scaled(20))) {
      SCOPED_TRACE(fmt::format("killed at step {}", step));
      Survive(scenario, [&] { deaths += KillAt(step, scenario); });
      if (HasFailure()) return;
    }
    EXPECT_GT(deaths, 0);
  }
}

// It may die with every lock of the volume.
TEST_P(PagedKills, OfWhoeverChangesSnapshotsLeakNothing) {
  const Scenario scenario{"snapshot", [](const Actor& actor) {
                            Must(ulibfs_snapshot_create(actor.volume, "new"));
                            return ulibfs_snapshot_delete(actor.volume, "new");
                          }};
  int left = 0;
  for (const int step : Sample(Rehearse(scenario), std::max(Scaled(60), 60))) {
    SCOPED_TRACE(fmt::format("killed at step {}", step));
    Survive(scenario, [&] { KillAt(step, scenario); });
    left += ulibfs_snapshot_delete(survivor_, "new") == 0 ? 1 : 0;
    EXPECT_TRUE(images_.PassesFsck());
    if (HasFailure()) return;
  }
  EXPECT_GT(left, 0);
}

class SealedKills : public Kills {
 protected:
  void ExpectNoWrongSeal(const Scenario& scenario, int samples) {
    for (const int step : Sample(Rehearse(scenario), samples)) {
      SCOPED_TRACE(fmt::format("{}, killed at step {}", scenario.name, step));
      Survive(scenario, [&] {
        deaths_ += KillAt(step, scenario);
        EXPECT_EQ(ulibfs_scrub(survivor_, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
      });
      if (HasFailure()) return;
    }
  }

  int deaths_ = 0;
};
INSTANTIATE_TEST_SUITE_P(, SealedKills, testing::Values(kSyncAdaptive, kStrictPaged),
                         testing::PrintToStringParamName());

TEST_P(SealedKills, InACallThatUnsealsLeaveNoWrongSeal) {
  sealed_ = true;
  for (const Scenario& scenario : Scenarios()) ExpectNoWrongSeal(scenario, Scaled(2));
  EXPECT_GT(deaths_, 0);
}

TEST_P(SealedKills, OfAScrubLeaveNoWrongSeal) {
  ExpectNoWrongSeal(
      {"scrub", [](const Actor& actor) { return ulibfs_scrub(actor.volume, nullptr, nullptr); }},
      Scaled(20));
  EXPECT_GT(deaths_, 0);
}

TEST_P(Kills, DuringTheRepairOfAnotherDeathDoNoMoreHarm) {
  int second_deaths = 0;
  for (const Scenario& scenario : Scenarios()) {
    for (const int step : Sample(Rehearse(scenario), Scaled(3))) {
      const int repair_step = static_cast<int>(random_.Skewed(200));
      const bool by_mounting = random_.OneIn(2);
      SCOPED_TRACE(fmt::format("{}, killed at step {}, and its repairer at step {}", scenario.name,
                               step, repair_step));
      Survive(scenario, [&] {
        // It is born first, since fork() itself repairs the journal.
        Channel died;
        Child repairer([&] {
          died.Receive();
          fuse_.Light(repair_step);
          if (by_mounting) Mounted(OpenWithFuse()).MeasureSpace();
          survivor_.ReadTree();
          survivor_.MeasureSpace();
        });
        KillAt(step, scenario);
        died.Send();
        const int status = repairer.Wait();
        EXPECT_TRUE(status == kKilled || status == 0) << status;
        second_deaths += status == kKilled;
      });
      if (HasFailure()) return;
    }
  }
  EXPECT_GT(second_deaths, 0);
  std::cout << second_deaths << " deaths of a repairer\n";
}

// The others then end their calls or die too, before the victim's call is repaired or after.
TEST_P(Kills, BesideLiveJournalsHarmNoOtherCall) {
  int deaths = 0;
  int beside_all = 0;
  UseEveryJournal();
  for (const Scenario& scenario : Scenarios()) {
    for (const int step : Sample(Rehearse(scenario), Scaled(1))) {
      SCOPED_TRACE(fmt::format("{}, killed at step {}", scenario.name, step));
      Survive(scenario, [&] {
        Bystanders bystanders(survivor_, fuse_,
                              random_.Pick({Site::kJournalRecordFence, Site::kJournalApplyFlush,
                                            Site::kJournalApplyFence, Site::kJournalRetireFlush}));
        const bool died = KillAt(step, scenario, &bystanders);
        deaths += died;
        beside_all += died && bystanders.CountStopped() == Bystanders::kCount;
        if (random_.OneIn(2)) survivor_.ReadTree();
        bystanders.End(static_cast<int>(random_.Between(0, Bystanders::kCount)));
        bystanders.CheckAndRemove();
      });
      if (HasFailure()) return;
    }
  }
  EXPECT_GT(beside_all, deaths / 2) << "most calls need nothing that the others hold";
  std::cout << deaths << " deaths, " << beside_all << " of them beside live journals\n";
}

// The repairer dies at each step in turn, and leaves the journals to the survivor.
TEST_P(Kills, DuringTheReplayOfDeadProcessesJournalsLoseNoRecord) {
  const bool by_mounting = GetParam().split == ULIBFS_SPLIT_ADAPTIVE;
  const int stride = std::max(1, 4 / Scaled(1));
  UseEveryJournal();
  const Space when_empty = survivor_.MeasureSpace();
  int deaths = 0;
  for (int step = 1 + static_cast<int>(random_.Below(stride));; step += stride, deaths++) {
    SCOPED_TRACE(fmt::format("the repairer is killed at step {}", step));
    // It is born first, since fork() may repair a journal.
    Child repairer([&] {
      raise(SIGSTOP);
      fuse_.Light(step);
      if (by_mounting) Mounted(OpenWithFuse()).MeasureSpace();
      survivor_.ReadTree();
      survivor_.MeasureSpace();
    });
    AwaitStop(repairer);
    Bystanders bystanders(survivor_, fuse_);
    bystanders.StopInTheirCalls();
    ASSERT_EQ(bystanders.CountStopped(), Bystanders::kCount);
    bystanders.End(/*deaths=*/Bystanders::kCount);
    kill(repairer.pid(), SIGCONT);
    const int status = repairer.Wait();
    bystanders.CheckAndRemove();
    EXPECT_TRUE(images_.HasSpace(survivor_, when_empty));
    ASSERT_TRUE(images_.PassesFsck());
    if (status == 0 || HasFailure()) break;
    ASSERT_EQ(status, kKilled);
  }
  EXPECT_GT(deaths, 0);
  std::cout << deaths << " deaths of a repairer\n";
}

// The dead writer may hold all the spare flash, or be moving a block back to its old place.
TEST_P(Kills, OnAFullVolumeLeaveRoomForTheNextOverwrite) {
  constexpr size_t kBytes = 200 * kKiB;
  constexpr int64_t kOffset = 5000;
  survivor_.WriteFile("/file", Pattern('o', 2 * kMiB));
  Must(ulibfs_write_back(survivor_, ULIBFS_ALL_FILES));
  const int fd = survivor_.Open("/file");
  survivor_.Fill();
  const auto overwrite = [&](char letter) {
    survivor_.WriteAt(fd, Pattern(letter, kBytes), kOffset);
  };
  const int start = fuse_.steps();
  overwrite('a');
  for (const int step : Sample(fuse_.steps() - start, Scaled(10))) {
    SCOPED_TRACE(fmt::format("killed at step {}", step));
    const std::string old = survivor_.ReadAll(fd);
    const std::string now = std::string(old).replace(kOffset, kBytes, Pattern('b', kBytes));
    Child([&] {
      EvictIfPaged(survivor_);
      fuse_.Light(step);
      overwrite('b');
    }).Wait();
    const std::string found = survivor_.ReadAll(fd);
    EXPECT_TRUE(GetParam().mode == ULIBFS_MODE_SYNC ? EachByteIsOldOrNew(found, old, now)
                                                    : found == old || found == now);
    survivor_.MeasureSpace();
    survivor_.Fill();
    survivor_.WriteAt(fd, Pattern('c', kMiB), 1);
    overwrite('a');
    EXPECT_TRUE(images_.PassesFsck());
  }
}

// stat takes no lock, so it must notice a committed record that nobody has applied yet.
TEST_P(Kills, LeaveNothingThatTakesEffectAfterAStat) {
  const Scenario scenario{"chmod",
                          [](const Actor& a) { return ulibfs_fchmod(a.volume, a.big, 0); }};
  SetScene(survivor_);
  bool died = true;
  for (int step = 1; died; step++) {
    Must(ulibfs_chmod(survivor_, "/big", 0600));
    died = KillAt(step, scenario);
    struct stat at_once = {};
    struct stat repaired = {};
    Must(ulibfs_stat(survivor_, "/big", &at_once));
    survivor_.MeasureSpace();
    Must(ulibfs_stat(survivor_, "/big", &repaired));
    EXPECT_EQ(at_once.st_mode, repaired.st_mode) << "killed at step " << step;
  }
}

// The repair takes back the pages that were reserved ahead of the survivor's last append.
TEST_P(Kills, EndWhatAnAppenderRemembers) {
  const int fd = survivor_.Open("/log");
  const std::string record = Pattern('a', 1000);
  std::string expected;
  // Into a 2 MiB page, all of which the appender knows of.
  for (; expected.size() < 4300'000; expected += record)
    survivor_.WriteAt(fd, record, std::ssize(expected));
  EngineInternals mount{survivor_};
  InodeLock& lock = mount.LockOf(mount.InodeOf(fd));
  // A holder that dies before it has stored anything.
  std::thread([&] { lock.mutex.LockWithoutRepair(); }).join();
  expected += Pattern('b', 20000);
  survivor_.WriteAt(fd, Pattern('b', 20000), std::ssize(expected) - 20000);
  EXPECT_TRUE(survivor_.ReadAll(fd) == expected);
}

INSTANTIATE_TEST_SUITE_P(, Kills,
                         testing::Values(kSyncAdaptive, kStrictAdaptive, kSyncSplit, kStrictSplit,
                                         kStrictPaged),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace mssdfs
