#include "ulibfs/engine/stamp_keeper.h"

#include <algorithm>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// Stamps are at least this far apart, and after a short burst take 1/200 of the time at most.
constexpr int64_t kShortestQuiet = kNanosecondsPerSecond / 100;
constexpr int64_t kLongestQuiet = kNanosecondsPerSecond;
constexpr int64_t kQuietPerCost = 200;
constexpr int64_t kBurst = 2 * kNanosecondsPerSecond;
constexpr uint32_t kNapsForStamp = 5000;
constexpr Error kLabelBusy{EBUSY,
                           "another process is writing the label, and may be stopped: try again"};

}  // namespace

class StampKeeper::WatchedBlockZone final : public BlockZone {
 public:
  WatchedBlockZone(std::unique_ptr<BlockZone> zone, StampKeeper& keeper)
      : zone_(std::move(zone)), keeper_(keeper) {}

  uint64_t bytes() const override { return zone_->bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    return zone_->Read(requests, meanwhile);
  }
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(keeper_.BeforeFlashChanges());
    return zone_->Write(requests, meanwhile);
  }
  Status Flush(Site site) override { return zone_->Flush(site); }
  Status Discard(FlashExtent extent) override {
    TRY(keeper_.BeforeFlashChanges());
    return zone_->Discard(extent);
  }
  bool gains_from_discard() const override { return zone_->gains_from_discard(); }
  bool WriteRecord(FlashPage first, std::span<const PageChange> pages) override {
    // On a device that takes records, the write that follows a refusal reports the error.
    return zone_->takes_records() && keeper_.BeforeFlashChanges().ok() &&
           zone_->WriteRecord(first, pages);
  }
  bool takes_records() const override { return zone_->takes_records(); }

 private:
  const std::unique_ptr<BlockZone> zone_;
  StampKeeper& keeper_;
};

StampKeeper::StampKeeper(Device& device, const Superblock& superblock, Shared& shared,
                         std::function<Counts()> total_counts)
    : device_(device),
      block_(*device.block),
      superblock_(superblock),
      shared_(shared),
      total_counts_(std::move(total_counts)) {
  device.block = std::make_unique<WatchedBlockZone>(std::move(device.block), *this);
}

Result<Stamps> StampKeeper::ReadPaired() {
  Stamps stamps = TRY(Stamps::Read(*device_.memory, block_, superblock_));
  TRY(CheckPairing(device_, stamps));
  return stamps;
}

Status StampKeeper::CheckAsFirst() {
  const LabelStamp label = TRY(ReadPaired()).label();
  shared_.counted_since = label.counted_since != 0 ? label.counted_since : FileTimeNow();
  shared_.counted_before = SavedCounts(label);
  if (label.state != StampState::kUnmounted) shared_.counted_before[Counter::kUncleanUnmounts]++;
  return {};
}

// The neighbours were found by the block zone, and may have another copy's memory zone.
Status StampKeeper::CheckAsJoiner() {
  const auto load = [this] { return device_.memory->Load<MemoryStamp>(kMemoryStampAddress); };
  while (true) {
    const MemoryStamp before = TRY(load());
    const uint32_t value = shared_.value;
    if (value != 0 && before.values.Has(value)) return {};
    const Status checked = ReadPaired().error();
    // A stamp that is written meanwhile can make the zones seem to differ.
    if (checked.ok() || TRY(load()).values == before.values) return checked;
  }
}

// A new stamp must not hide that a zone has been overwritten under the mount.
Result<Stamps> StampKeeper::ReadAgreeing() {
  Stamps stamps = TRY(Stamps::Read(*device_.memory, block_, superblock_));
  if (stamps.Compare().ok()) return stamps;
  return Error{EIO, "a zone has been overwritten while the volume was mounted: run `mssdfs fsck`"};
}

Status StampKeeper::Advance(Stamps& stamps, StampState state, const VolumeHome& home) {
  // If this process dies on the way, the next mount or change to flash stamps again.
  shared_.quiet_until = 0;
  shared_.state = StampState::kUnmounted;
  stamps.SetCounts(shared_.counted_since, total_counts_());
  TRY(stamps.Advance(state, home));
  shared_.marked = false;
  shared_.value = stamps.value();
  shared_.state = state;
  return {};
}

Status StampKeeper::Skip() { return Stamps::NoteSkipped(*device_.memory, ++shared_.skipped); }

Status StampKeeper::MarkMountedAsFirst() {
  Stamps stamps = TRY(ReadAgreeing());
  shared_.skipped = stamps.skipped();
  return Advance(stamps, StampState::kMounted, HomeOf(device_, stamps.home()));
}

Status StampKeeper::StartAsFirstReader() {
  const Stamps stamps = TRY(ReadAgreeing());
  if (stamps.state() != StampState::kUnmounted || HomeOf(device_, stamps.home()) != stamps.home())
    return MarkMountedAsFirst();
  shared_.skipped = stamps.skipped();
  shared_.marked = stamps.marked();
  return {};
}

Status StampKeeper::MarkMountedAsJoiner() {
  const Patience patience(kNapsForStamp);
  do {
    if (shared_.state != StampState::kUnmounted) return {};
    const RobustTryGuard locked(shared_.lock);
    // A note in the memory zone would be lost with it, and the mark would then hide the changes.
    if (!locked.held() && shared_.marked) continue;
    if (!locked.held()) return Skip();
    if (shared_.state != StampState::kUnmounted) return {};
    Stamps stamps = TRY(ReadAgreeing());
    // A write to flash that has skipped its stamp may still be on its way.
    const StampState state = std::max(stamps.state(), StampState::kMounted);
    return Advance(stamps, state, HomeOf(device_, stamps.home()));
  } while (Patience::Nap());
  return kLabelBusy;
}

void StampKeeper::MarkUnmountedIfLast() {
  device_.neighbours->Depart();
  if (!device_.neighbours->AllDeparted()) return;
  shared_.unmount_wanted = true;
  while (shared_.unmount_wanted) {
    const RobustTryGuard locked(shared_.lock);
    if (!locked.held()) return;
    shared_.unmount_wanted = false;
    MarkUnmountedLocked();
  }
}

// A newcomer either shows among the neighbours, or finds this state and skips a stamp. That comes
// after the stamps were read here, and so outlasts the new one.
void StampKeeper::MarkUnmountedLocked() {
  const StampState before = shared_.state.exchange(StampState::kUnmounted);
  Result<Stamps> stamps = ReadAgreeing();
  if (!stamps.ok() || !device_.neighbours->AllDeparted()) {
    shared_.state = before;
  } else if (stamps->state() != StampState::kUnmounted) {
    Ignore(Advance(*stamps, StampState::kUnmounted, stamps->home()));
  }
}

Status StampKeeper::Relabel(FunctionRef<void(LabelPage&)> change) {
  const Patience patience(kNapsForStamp);
  do {
    const RobustTryGuard locked(shared_.lock);
    if (!locked.held()) continue;
    TRY(ReadAgreeing());
    LabelPage page{};
    TRY(ReadLabelPage(block_, page));
    change(page);
    return WriteLabelPage(block_, page, Site::kLabelFlush);
  } while (Patience::Nap());
  return kLabelBusy;
}

bool StampKeeper::IsQuiet() const {
  // The clock may have been set back.
  const int64_t now = FileTimeNow();
  return now < shared_.quiet_until && now >= shared_.quiet_from;
}

Status StampKeeper::BeforeFlashChanges() {
  if (IsQuiet()) return {};
  const RobustTryGuard locked(shared_.lock);
  if (!locked.held()) return Skip();
  if (IsQuiet()) return {};
  const int64_t start = FileTimeNow();
  Stamps stamps = TRY(ReadAgreeing());
  TRY(Advance(stamps, StampState::kFlashWritten, stamps.home()));

  // The clock moves in ticks, so the cost is right only on average.
  const int64_t end = FileTimeNow();
  const int64_t owed = std::clamp<int64_t>(shared_.paid_until - end, 0, kBurst) +
                       std::clamp<int64_t>(end - start, 0, kLongestQuiet) * kQuietPerCost;
  shared_.paid_until = end + owed;
  shared_.quiet_from = end;
  // Nobody can copy a model's zones, and its traffic must not depend on the time.
  shared_.quiet_until = device_.block_file.fd() < 0
                            ? INT64_MAX
                            : end + std::clamp(owed - kBurst, kShortestQuiet, kLongestQuiet);
  return {};
}

}  // namespace mssdfs
