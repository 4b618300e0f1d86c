// Power cuts and kills while snapshots are made, deleted and rolled back to, and in the calls
// after.
#include <map>

#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"
#include "ulibfs/check/snapshots.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/engine/snapshot_device.h"
#include "ulibfs/space/snapshots/restore.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs::crashtest {
namespace {

using Snapshots = std::map<std::string, TreePromise::TreePtr>;

enum class MemoryZoneFate { kKept, kLost };

Status RollBackTo(Boot& boot, const std::string& name) {
  Device device = boot.testbed().NewDevice();
  return RollBack(device, name, [](const Superblock& /*label*/) { return Status(); });
}

// Each of the volume's snapshots shows its instant, and the volume keeps its own promise.
class SnapshotPromise final : public Promise {
 public:
  // The snapshot called `doubtful` may be missing.
  SnapshotPromise(PromisePtr files, Snapshots snapshots, std::string doubtful, MemoryZoneFate fate)
      : files_(std::move(files)),
        snapshots_(std::move(snapshots)),
        doubtful_(std::move(doubtful)),
        fate_(fate) {}

  void Check(Boot& boot) const override {
    const Snapshots found = List(boot);
    if (fate_ == MemoryZoneFate::kKept) {
      files_->Check(boot);
    } else if (!found.empty()) {
      const auto& [name, tree] =
          *std::next(found.begin(), static_cast<int>(boot.prng().Below(found.size())));
      boot.Record(
          {"the memory zone is lost, and the volume is rolled back to " + name, nullptr, nullptr},
          [&, &name = name] {
            boot.testbed().LoseMemoryZone();
            Require(RollBackTo(boot, name), "rolling back");
          });
      std::make_shared<TreePromise>(tree)->Check(boot);
    }
    // By now the volume has been written again.
    if (List(boot).size() != found.size())
      throw Violation("a snapshot has come or gone after the crash");
    for (const auto& [name, tree] : found) Examine(boot, name, *tree);
  }

 private:
  Snapshots List(Boot& boot) const {
    Snapshots found;
    for (const SnapshotRecord& record :
         Require(Catalog::Read(*boot.testbed().NewDevice().block), "listing the snapshots")
             .records) {
      const auto known = snapshots_.find(record.name.data());
      if (known == snapshots_.end())
        throw Violation("the snapshot {} should not be there", record.name.data());
      found.insert(*known);
    }
    for (const auto& [name, tree] : snapshots_) {
      if (name != doubtful_ && !found.contains(name))
        throw Violation("the snapshot {} is missing", name);
    }
    return found;
  }

  static void Examine(Boot& boot, const std::string& name, const Tree& tree) {
    const MountOptions options{.cache_bytes = 0, .background = false};
    const Problems problems =
        Require(CheckSnapshot(*boot.testbed().NewDevice().block, name), "checking a snapshot");
    if (!problems.empty())
      throw Violation("fsck of the snapshot {} finds: {}", name, problems.front());
    Device device =
        Require(OpenSnapshot(boot.testbed().NewDevice(), name, options), "opening a snapshot");
    const std::unique_ptr<Engine> shown =
        Require(Engine::Open(std::move(device), options), "mounting a snapshot");
    const std::string difference = Difference(Tree::Read(shown.get()), tree);
    if (!difference.empty()) throw Violation("in the snapshot {}, {}", name, difference);
  }

  const PromisePtr files_;
  const Snapshots snapshots_;
  const std::string doubtful_;
  const MemoryZoneFate fate_;
};

// A rollback has not begun, or has to be repeated, or is done.
class RollbackPromise final : public Promise {
 public:
  RollbackPromise(TreePromise::TreePtr before, TreePromise::TreePtr after, std::string name)
      : before_(std::move(before)), after_(std::move(after)), name_(std::move(name)) {}

  void Check(Boot& boot) const override {
    if (ReadLabelOfWholeVolume(*boot.testbed().NewDevice().block).ok())
      return std::make_shared<TreePromise>(before_, after_)->Check(boot);
    if (boot.TryToMount().code() != ESTALE)
      throw Violation("a mount does not refuse a half rolled back volume");
    boot.Record({"roll back again", nullptr, nullptr},
                [&] { Require(RollBackTo(boot, name_), "rolling back"); });
    std::make_shared<TreePromise>(after_)->Check(boot);
  }

 private:
  const TreePromise::TreePtr before_;
  const TreePromise::TreePtr after_;
  const std::string name_;
};

// A Driver whose promises cover the snapshots too.
class Photographer {
 public:
  enum Cuts { kNoCuts, kCuts };

  Photographer(Boot& boot, Driver driver, MemoryZoneFate fate)
      : boot_(boot), driver_(std::move(driver)), fate_(fate) {}

  Driver& driver() { return driver_; }

  void Do(const Operations& operations) {
    for (const Operation& operation : operations) {
      driver_.Do({operation});
      Step& step = boot_.last_step();
      step.during = With(step.during);
      step.after = With(step.after);
    }
  }

  void Create(const std::string& name, Cuts cuts) {
    snapshots_[name] = Now();
    Change("snapshot create " + name, name, cuts, With(Files()),
           [&] { return ulibfs_snapshot_create(boot_.volume(), name.c_str()); });
  }

  void Delete(const std::string& name) {
    Snapshots rest = snapshots_;
    rest.erase(name);
    const auto after = std::make_shared<SnapshotPromise>(Files(), rest, "", fate_);
    Change("snapshot delete " + name, name, kCuts, after,
           [&] { return ulibfs_snapshot_delete(boot_.volume(), name.c_str()); });
    snapshots_ = rest;
  }

  void RollBack(const std::string& name) {
    driver_.Prepare({Close(3)});
    boot_.Record({"unmount", nullptr, nullptr}, [&] { boot_.Unmount(); });
    boot_.Record({"snapshot rollback " + name,
                  With(std::make_shared<RollbackPromise>(Now(), snapshots_.at(name), name)),
                  With(std::make_shared<TreePromise>(snapshots_.at(name)))},
                 [&] { Require(RollBackTo(boot_, name), "rolling back"); });
  }

  // Returns the flushes and fences that the process lived to make.
  uint64_t Kill(const std::string& name, uint64_t point, SharedMemory shared) {
    const bool creates = snapshots_.try_emplace(name, Now()).second;
    const PromisePtr promise = With(Files(), name);
    uint64_t passed = 0;
    boot_.Record({fmt::format("snapshot {} {}, killed at flush or fence {}",
                              creates ? "create" : "delete", name, point),
                  nullptr, promise},
                 [&] {
                   passed = boot_.testbed().RunUntilKilled(point, [&] {
                     (creates ? ulibfs_snapshot_create : ulibfs_snapshot_delete)(boot_.volume(),
                                                                                 name.c_str());
                   });
                   boot_.Abandon();
                 });
    boot_.Record({"mount", promise, promise}, [&] { boot_.Mount(shared); });
    return passed;
  }

 private:
  TreePromise::TreePtr Now() const { return std::make_shared<Tree>(driver_.model().tree()); }
  PromisePtr Files() const { return std::make_shared<TreePromise>(Now()); }
  PromisePtr With(PromisePtr files, std::string doubtful = "") const {
    return std::make_shared<SnapshotPromise>(std::move(files), snapshots_, std::move(doubtful),
                                             fate_);
  }

  void Change(std::string what, const std::string& name, Cuts cuts, const PromisePtr& after,
              FunctionRef<int()> call) {
    boot_.Record({std::move(what), cuts == kCuts ? With(Files(), name) : nullptr,
                  cuts == kCuts ? after : nullptr},
                 [&] {
                   if (call() != 0) throw Violation("the last call fails: {}", ulibfs_last_error());
                 });
  }

  Boot& boot_;
  Driver driver_;
  const MemoryZoneFate fate_;
  Snapshots snapshots_;
};

// The first snapshot has flash, memory and evicted metadata, which the files then let go of.
Photographer StartWithASnapshot(Boot& boot, uint64_t number, MemoryZoneFate fate) {
  boot.EnableDiscards();
  Photographer work(boot, StartFixture(boot, PlacementNumber(number % 3)), fate);
  work.driver().Prepare({WriteBackFile(2), Clone(3, 0, 2, 0, 0), Write(2, 100, 20)});
  if (number % 2 != 0) work.driver().Prepare({Evict()});
  work.Create("first", Photographer::kNoCuts);
  work.driver().Prepare({Resize(2, 5000), Append(0, 5000), Unlink("/s")});
  return work;
}

Sampling RunWithSnapshots(Boot& boot, uint64_t index, MemoryZoneFate fate) {
  constexpr uint64_t kKinds = 6;
  const uint64_t number = index / kKinds;
  const uint64_t kind = index % kKinds;
  if (kind == 0) {
    Photographer work(boot, StartFixture(boot, PlacementNumber(number)), fate);
    // In another group's flash, the file's frozen bits share no line with the snapshot's own.
    work.driver().Prepare({HandOff(number % 2 == 0 ? 2 : 0), WriteBackFile(2), HandOff(0)});
    work.Create("first", Photographer::kCuts);
    return {12};
  }
  if (kind == 5 && boot.testbed().back_end() == BackEnd::kFile) {
    const auto run = [&](uint64_t point) {
      return StartWithASnapshot(boot, number, fate)
          .Kill(number % 3 == 0 ? "first" : "second", point,
                number % 2 == 0 ? SharedMemory::kKept : SharedMemory::kFresh);
    };
    uint64_t points = 0;
    boot.Rehearse([&] { points = run(UINT64_MAX); });
    run(boot.prng().Below(points + 1));
    return {12};
  }
  Photographer work = StartWithASnapshot(boot, number, fate);
  work.Create("second", kind == 2 ? Photographer::kCuts : Photographer::kNoCuts);
  if (kind == 1) {
    work.driver().Prepare({Write(0, 0, 100)});
    work.RollBack(number % 2 == 0 ? "first" : "second");
    return {96};
  }
  if (kind == 3) {
    work.Delete(number % 2 == 0 ? "first" : "second");
    work.Do({Close(3), Append(2, 9000), WriteBackAll()});
    work.Delete(number % 2 == 0 ? "second" : "first");
  } else if (kind != 2) {
    work.Do({Letter(number), WriteBackAll(), Evict()});
  }
  return {24};
}

}  // namespace

Sampling RunSnapshots(Boot& boot, uint64_t index) {
  return RunWithSnapshots(boot, index, MemoryZoneFate::kKept);
}

Sampling RunLostZone(Boot& boot, uint64_t index) {
  return {4 * RunWithSnapshots(boot, index, MemoryZoneFate::kLost).one_in};
}

}  // namespace mssdfs::crashtest
