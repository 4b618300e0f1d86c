// Volumes of format 1: power cuts in their use, and in their upgrade.
#include "ppt/ppt.h"
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/full_fixture.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs::crashtest {
namespace {

Status Upgrade(Boot& boot) {
  Device device = boot.testbed().NewDevice();
  TRY(UpgradeDevice(device));
  return {};
}

bool LabelIsUpgraded(Boot& boot) {
  return Require(ReadLabel(*boot.testbed().NewDevice().block), "reading the label").version != 1;
}

// The superblock has changed, or the page table has been divided.
bool MemoryZoneIsUpgraded(Boot& boot) {
  const Device device = boot.testbed().NewDevice();
  Require(device.memory->Open(), "opening the memory zone");
  const Superblock stored = Require(ReadSuperblock(*device.memory), "reading the superblock");
  ppt table{};
  ppt_open(&table, boot.testbed().image().memory().data(), kMemoryBytes,
           &device.memory->persistence());
  return stored.version != 1 || stored.checksum != ChecksumOf(stored) || table.groups != 0;
}

// The files are all there. Until the label refuses the first release, that can use the volume.
class UpgradePromise final : public Promise {
 public:
  enum Progress { kAny, kCommitted };

  UpgradePromise(PromisePtr files, Progress progress)
      : files_(std::move(files)), progress_(progress) {}

  void Check(Boot& boot) const override {
    bool committed = LabelIsUpgraded(boot);
    if (!committed && progress_ == kCommitted) throw Violation("the label is of format 1");
    if (!committed && MemoryZoneIsUpgraded(boot)) {
      throw Violation("the memory zone has been upgraded, and the label has not");
    }
    if (boot.prng().OneIn(4)) {
      boot.Record({"upgrade", shared_from_this(), shared_from_this()}, [&] {
        const Status upgraded = Upgrade(boot);
        if (committed || upgraded.code() != ENOSPC) Require(upgraded, "the upgrade");
        committed = upgraded.ok();
      });
    }
    files_->Check(boot);
    if (LabelIsUpgraded(boot) != committed || MemoryZoneIsUpgraded(boot) != committed) {
      throw Violation("a mount leaves the upgrade {}", committed ? "unfinished" : "begun");
    }
  }

 private:
  PromisePtr files_;
  Progress progress_;
};

// With `crashed`, it is left with an open file that has no name, reserved pages and a lane's
// record.
PromisePtr PopulateFormat1(Boot& boot, Placement placement, bool crashed) {
  boot.UseFormat1();
  Driver driver = StartFixture(boot, placement);
  driver.Prepare({SetXattr(0, "user.a", 100), WriteBackFile(2), Write(2, 4000, 200),
                  Append(0, 9000), Write(0, 100, 300)});
  if (crashed) {
    boot.Record({"the process dies", nullptr, nullptr}, [&] { boot.Abandon(); });
  } else {
    boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  }
  return std::make_shared<TreePromise>(std::make_shared<Tree>(driver.model().tree()));
}

void RecordUpgrade(Boot& boot, const PromisePtr& files) {
  boot.Record({"upgrade", std::make_shared<UpgradePromise>(files, UpgradePromise::kAny),
               std::make_shared<UpgradePromise>(files, UpgradePromise::kCommitted)},
              [&] { Require(Upgrade(boot), "the upgrade"); });
}

// Returns the flushes and fences that the upgrade lived to make.
uint64_t KillUpgradeAndMount(Boot& boot, uint64_t point, std::optional<Site> site = {}) {
  const auto promise = std::make_shared<UpgradePromise>(
      PopulateFormat1(boot, Placement::kAdaptive, /*crashed=*/false), UpgradePromise::kAny);
  uint64_t passed = 0;
  boot.Record({fmt::format("upgrade, killed at flush or fence {}", point), nullptr, promise}, [&] {
    passed = boot.testbed().RunUntilKilled(
        point, [&] { Ignore(Upgrade(boot)); }, site);
  });
  boot.Record({"mount", promise, promise}, [&] { boot.Mount(); });
  return passed;
}

void RecordRefusal(Boot& boot) {
  boot.UseFormat1();
  const Driver driver = StartFullFixture(boot, Placement::kAdaptive, Filling::kMetadata);
  boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  const auto promise = std::make_shared<UpgradePromise>(
      std::make_shared<TreePromise>(std::make_shared<Tree>(driver.model().tree())),
      UpgradePromise::kAny);
  boot.Record({"upgrade, which finds no space", promise, promise}, [&] {
    if (Upgrade(boot).code() != ENOSPC) throw Violation("a full volume is not refused");
  });
}

}  // namespace

// Every other workload kills the upgrade, so that a mount has to finish it. The first does so when
// the label has been written and not flushed, and the others anywhere.
Sampling RunUpgrade(Boot& boot, uint64_t index) {
  const uint64_t number = index / 2;
  if (index % 2 != 0 && boot.testbed().back_end() == BackEnd::kFile) {
    if (number == 0) {
      KillUpgradeAndMount(boot, 0, Site::kLabelFlush);
      return {32};
    }
    uint64_t points = 0;
    boot.Rehearse([&] { points = KillUpgradeAndMount(boot, UINT64_MAX); });
    KillUpgradeAndMount(boot, boot.prng().Below(points));
    return {32};
  }
  if (number % 8 == 7) {
    RecordRefusal(boot);
    return {4};
  }
  RecordUpgrade(boot, PopulateFormat1(boot, PlacementNumber(number / 2), number % 2 != 0));
  return {64};
}

// The families that use a mounted volume take turns.
Sampling RunFormat1(Boot& boot, uint64_t index) {
  static constexpr std::array kRuns{RunThreads, RunTriple, RunScenario, RunRandom,
                                    RunMapped,  RunFull,   RunKilled};
  const size_t count = kRuns.size() - (boot.testbed().back_end() == BackEnd::kSim ? 1 : 0);
  boot.UseFormat1();
  return kRuns.at(index % count)(boot, index / count);
}

}  // namespace mssdfs::crashtest
