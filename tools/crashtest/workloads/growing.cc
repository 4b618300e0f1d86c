// Power cuts and kills in `mssdfs grow`.
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/full_fixture.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs::crashtest {
namespace {

// It ends within a section, and the sections that follow wrap round the groups.
constexpr ZoneSizes kSmallZones{kMemoryBytes, 7 * kMiB};
constexpr ZoneSizes kLargerFlash{kMemoryBytes, kFlashBytes};
constexpr ZoneSizes kLargerZones{kMemoryMediaBytes, kFlashBytes};

bool HasSizes(const Superblock& superblock, ZoneSizes sizes) {
  return superblock.memory_zone_bytes == sizes.memory && superblock.block_zone_bytes == sizes.block;
}

// As with --upgrade.
Status GrowUnmounted(Boot& boot, ZoneSizes sizes) {
  Device device = boot.testbed().NewDevice();
  if (Require(ReadLabel(*device.block), "reading the label").version == 1) {
    TRY(UpgradeDevice(device, sizes));
  } else {
    TRY(GrowDevice(device, sizes));
  }
  return {};
}

Status GrowMounted(Boot& boot) {
  TRY(static_cast<Volume*>(boot.volume())->Call(request::Grow{0, kLargerFlash.block}));
  return {};
}

// The files are all there, and after a mount both zones have the sizes that the label had.
class GrowthPromise final : public Promise {
 public:
  enum Progress { kAny, kCommitted };

  GrowthPromise(const Driver& driver, ZoneSizes sizes, Progress progress)
      : files_(std::make_shared<TreePromise>(std::make_shared<Tree>(driver.model().tree()))),
        sizes_(sizes),
        progress_(progress) {}

  void Check(Boot& boot) const override {
    const Superblock label =
        Require(ReadLabel(*boot.testbed().NewDevice().block), "reading the label");
    ZoneSizes expected = HasSizes(label, sizes_) || progress_ == kCommitted ? sizes_ : kSmallZones;
    if (!HasSizes(label, expected)) throw Violation("the label has the wrong sizes");
    if (boot.prng().OneIn(4)) {
      boot.Record({"grow", shared_from_this(), shared_from_this()},
                  [&] { Require(GrowUnmounted(boot, sizes_), "growing again"); });
      expected = sizes_;
    }
    files_->Check(boot);
    const Device device = boot.testbed().NewDevice();
    Require(device.memory->Open(), "opening the memory zone");
    if (!HasSizes(Require(ReadSuperblock(*device.memory), "reading the superblock"), expected) ||
        device.memory->bytes() != expected.memory) {
      throw Violation("after a mount the memory zone has other sizes than the label had");
    }
  }

 private:
  PromisePtr files_;
  ZoneSizes sizes_;
  Progress progress_;
};

void RecordGrowth(Boot& boot, const Driver& driver, ZoneSizes sizes, FunctionRef<Status()> grow) {
  boot.Record({"grow", std::make_shared<GrowthPromise>(driver, sizes, GrowthPromise::kAny),
               std::make_shared<GrowthPromise>(driver, sizes, GrowthPromise::kCommitted)},
              [&] { Require(grow(), "growing"); });
}

// The writes would find no space in the old block zone.
void GrowFullVolumeInUse(Boot& boot) {
  Driver driver = StartFullFixture(boot, Placement::kAdaptive, Filling::kData);
  RecordGrowth(boot, driver, kLargerFlash, [&] { return GrowMounted(boot); });
  driver.Do({Append(2, 20 * kKiB)});
}

void GrowBothZones(Boot& boot, const Driver& driver, bool crashed) {
  boot.Record({crashed ? "the process dies" : "unmount", nullptr, nullptr},
              [&] { crashed ? boot.Abandon() : boot.Unmount(); });
  RecordGrowth(boot, driver, kLargerZones, [&] { return GrowUnmounted(boot, kLargerZones); });
}

// Returns the flushes and fences that the grower lived to make. With `in_use` another process keeps
// the volume mounted.
uint64_t KillGrowerAndMount(Boot& boot, bool in_use, uint64_t point, std::optional<Site> site) {
  const Driver driver = StartFixture(boot, Placement::kAdaptive);
  if (!in_use) boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  const auto promise = std::make_shared<GrowthPromise>(driver, in_use ? kLargerFlash : kLargerZones,
                                                       GrowthPromise::kAny);
  uint64_t passed = 0;
  boot.Record({fmt::format("grow, killed at flush or fence {}", point), nullptr, promise}, [&] {
    passed = boot.testbed().RunUntilKilled(
        point, [&] { Ignore(in_use ? GrowMounted(boot) : GrowUnmounted(boot, kLargerZones)); },
        site);
    boot.Abandon();
  });
  boot.Record({in_use ? "mount beside the dead process" : "mount", promise, promise},
              [&] { boot.Mount(in_use ? SharedMemory::kKept : SharedMemory::kFresh); });
  return passed;
}

// The first two die when the label, and then the page table's size, is written and not flushed.
void KillGrower(Boot& boot, uint64_t number) {
  const bool in_use = number % 2 == 0;
  if (number < 2) {
    // The page table is first asked for the size that it has.
    KillGrowerAndMount(boot, in_use, number, in_use ? Site::kLabelFlush : Site::kPptMagicFlush);
    return;
  }
  uint64_t points = 0;
  boot.Rehearse([&] { points = KillGrowerAndMount(boot, in_use, UINT64_MAX, {}); });
  KillGrowerAndMount(boot, in_use, boot.prng().Below(points), {});
}

}  // namespace

// Every other workload kills the grower, so that a mount has to finish its work.
Sampling RunGrow(Boot& boot, uint64_t index) {
  boot.UseBlockZoneOf(kSmallZones.block);
  const uint64_t number = index / 2;
  if (index % 2 != 0 && boot.testbed().back_end() == BackEnd::kFile) {
    KillGrower(boot, number);
    return {8};
  }
  const uint64_t kind = number % 5;
  const Placement placement = PlacementNumber(number / 5);
  if (kind == 0) {
    GrowBothZones(boot, StartFixture(boot, placement), /*crashed=*/number % 3 != 0);
  } else if (kind == 1) {
    const Driver driver = StartFixture(boot, placement);
    RecordGrowth(boot, driver, kLargerFlash, [&] { return GrowMounted(boot); });
  } else if (kind == 2) {
    GrowFullVolumeInUse(boot);
  } else {
    if (kind == 4) boot.UseFormat1();
    GrowBothZones(boot, StartFullFixture(boot, Placement::kAdaptive, Filling::kMetadata),
                  /*crashed=*/false);
  }
  return {kind == 4 ? 64U : 16U};
}

}  // namespace mssdfs::crashtest
