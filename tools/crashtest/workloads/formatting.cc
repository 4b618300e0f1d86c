// Power cuts in mkfs.
#include "ppt/ppt.h"
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs::crashtest {
namespace {

// The driver knows nothing of labels, so a page table that opens must be sound by itself.
class PageTablePromise final : public Promise {
 public:
  enum Presence { kMayBeAbsent, kPresent };

  explicit PageTablePromise(Presence presence) : presence_(presence) {}

  void Check(Boot& boot) const override {
    const Device device = boot.testbed().NewDevice();
    ppt table{};
    const int error = ppt_open(&table, boot.testbed().image().memory().data(), kMemoryBytes,
                               &device.memory->persistence());
    if (error == -ENODATA && presence_ == kMayBeAbsent) return;
    if (error != 0) throw Violation("the page table does not open: error {}", -error);
    std::vector<uint64_t> seen(kMemoryBytes / kPageBytes / 64);
    ppt_checker checker{};
    checker.seen = seen.data();
    boot.Record({"recover the page table", shared_from_this(), shared_from_this()}, [&] {
      if (ppt_recover(&table) != 0 || ppt_check(&table, &checker) != 0) {
        throw Violation("the page table opens, and is damaged");
      }
    });
  }

 private:
  Presence presence_;
};

// The old volume, the new one, or a refusal with no label that would invite a repair.
class MkfsPromise final : public Promise {
 public:
  explicit MkfsPromise(PromisePtr if_labelled) : if_labelled_(std::move(if_labelled)) {}

  void Check(Boot& boot) const override {
    const Result<Superblock> label = ReadLabel(*boot.testbed().NewDevice().block);
    if (label.ok() && label->magic == kSuperblockMagic) return if_labelled_->Check(boot);
    const Status mounted = boot.TryToMount();
    if (mounted.ok()) throw Violation("a volume with no label mounts");
    if (mounted.code() != EINVAL) {
      throw Violation("mount should find no volume, and says: {}", Describe(mounted.error()));
    }
    no_volume_->Check(boot);
  }

 private:
  PromisePtr if_labelled_;
  PromisePtr no_volume_ = std::make_shared<PageTablePromise>(PageTablePromise::kMayBeAbsent);
};

}  // namespace

Sampling RunMkfs(Boot& boot, uint64_t index) {
  const auto empty = std::make_shared<const Tree>(Model().tree());
  auto old = empty;
  if (index % 3 != 0) {
    Driver driver = StartFixture(boot, PlacementNumber(index / 3));
    old = std::make_shared<Tree>(driver.model().tree());
    boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  }
  if (index % 3 == 1) {
    boot.Record({"format the page table alone, as the driver does",
                 std::make_shared<PageTablePromise>(PageTablePromise::kMayBeAbsent),
                 std::make_shared<PageTablePromise>(PageTablePromise::kPresent)},
                [&] {
                  if (!boot.testbed().NewDevice().memory->Format(kMemoryBytes).ok()) {
                    throw Violation("formatting fails");
                  }
                });
    return {};
  }
  boot.Record({"mkfs", std::make_shared<MkfsPromise>(std::make_shared<TreePromise>(old, empty)),
               std::make_shared<TreePromise>(empty)},
              [&] { boot.Format(kAdaptiveSplit, 2); });
  return {16};
}

}  // namespace mssdfs::crashtest
