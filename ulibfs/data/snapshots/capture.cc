#include "ulibfs/data/snapshots/capture.h"

#include <unistd.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/space/snapshots/frozen_pages.h"

namespace mssdfs {
namespace {

// So much is copied in a few milliseconds, and so may as well stay in memory.
constexpr uint64_t kMostBytesLeft = 16 * kMiB;

constexpr std::array<Interval, 2> kMovableAreas{
    {{Raw(kSlotBitmapExtensions), Raw(kJournalAddress)}, {kMaxFileBytes, kVirtualBytes}}};
constexpr std::array<Interval, 5> kCapturedAreas{
    {{0, Raw(kClaimsAddress)},
     Interval::Of(Raw(kFlashCountsAddress), kPageBytes),
     {Raw(kBitmapsAddress), Raw(kFrozenBitmapAddress)},
     kMovableAreas[0],
     kMovableAreas[1]}};

constexpr Error kOutgrown{EAGAIN};

Result<uint64_t> CountResident(const MemoryZone& memory, std::span<const Interval> areas) {
  uint64_t bytes = 0;
  for (const Interval area : areas)
    bytes += TRY(memory.BackedBytes(VirtualAddress{area.begin}, area.size()));
  return bytes;
}

class Capturer {
 public:
  Capturer(Storage& storage, Files& files, WriteBack& write_back, Capture& capture)
      : storage_(storage),
        memory_(storage.memory()),
        files_(files),
        write_back_(write_back),
        capture_(capture) {}
  Capturer(const Capturer&) = delete;
  Capturer& operator=(const Capturer&) = delete;
  ~Capturer() { files_.router().costs().EndDraining(); }

  Status Run() {
    constexpr int kAttempts = 32;
    for (int attempt = 0; attempt < kAttempts; attempt++) {
      // Writers get most of the time.
      if (attempt != 0) usleep(4000 * attempt);
      TRY(Drain());
      TRY(Rehearse());
      // Those whose locks it has wait for the rest, so at first it soon gives up.
      const Patience brief(8U << attempt / 8);
      const Status captured = WhileStill();
      // On flash a damaged page can keep a checksum that says so.
      if (IsDamagedData(captured.error()) && !std::exchange(has_written_back_, true)) {
        TRY(write_back_.Evict(InodeNumber::kNone));
      } else if (IsDamagedData(captured.error())) {
        return Error{
            EIO, "a page in the memory zone is damaged, and cannot leave it: run `mssdfs scrub`"};
      } else if (captured.code() != kLockBusy.code && captured.code() != kOutgrown.code) {
        return captured;
      }
    }
    return Error{EBUSY,
                 "a process keeps one of the volume's locks, and may be stopped: let it go on, and "
                 "try again"};
  }

 private:
  Status Drain() {
    const uint64_t goal = std::min(kMostBytesLeft, memory_.bytes() / 4);
    constexpr uint64_t kLongestRest = 2000;
    uint64_t rest = 15;
    const auto keep_draining = [&] { files_.router().costs().NoteDraining(rest); };
    for (uint64_t before = UINT64_MAX, now = 0;; before = now) {
      now = TRY(CountResident(memory_, kMovableAreas));
      // What is left when writers have all but stopped is pinned, or is written all the time.
      if (now <= goal || (now > before / 8 * 7 && rest >= kLongestRest)) return {};
      if (now > before / 4 && rest < kLongestRest) rest *= 4;
      if (const uint64_t free = TRY(storage_.flash().AvailablePages()) * kPageBytes;
          free < now - goal) {
        return ErrorOf(ENOSPC,
                       "the memory zone holds {} that must go to flash, where only {} is free",
                       SizeText(now), SizeText(free));
      }
      TRY(write_back_.Evict(InodeNumber::kNone, keep_draining));
      if (TRY(CountResident(memory_, kMovableAreas)) <= goal / 4) continue;
      for (uint64_t rounds = now / kPageBytes / LeavingPages::kMost + 1; rounds != 0; rounds--) {
        keep_draining();
        if (TRY(write_back_.evictor().EvictSome(LeavingPages::kMost)) == 0) break;
      }
    }
  }

  // A first copy, which is thrown away, takes the page faults while nobody waits.
  Status Rehearse() {
    const uint64_t bytes = TRY(CountResident(memory_, kCapturedAreas));
    capture_.contents = TRY(Mapping::OfZeros(AlignUp(2 * bytes, kPageBytes) + kMostBytesLeft));
    Ignore(Copy());
    return {};
  }

  Status WhileStill() {
    return files_.WithAllLocked(busy_lock_, [this]() -> Status {
      // Whoever has staged the freeing of a page has counted it as free, and so must commit first.
      Transaction locked(storage_.journals());
      TRY(storage_.flash().LockAll(locked));
      TRY(locked.Lock(locked.locks().paging));
      TRY(storage_.pager().EndAbandonedEviction());
      return storage_.journals().WithAllHeld([this]() -> Status {
        TRY(memory_.RepairAbandoned());
        TRY(Copy());
        return FreezeTakenPages(storage_);
      });
    });
  }

  Status Copy() {
    capture_.time = FileTimeNow();
    capture_.addresses.clear();
    for (const Interval area : kCapturedAreas) {
      const VirtualAddress start{area.begin};
      TRY(memory_.ForEachExtent(
          start, area.size(), [&](uint64_t offset, MemoryZone::Extent extent) -> Status {
            if (extent.data == nullptr) return {};
            const uint64_t used = capture_.addresses.size() * kPageBytes;
            if (used + extent.bytes > capture_.contents.bytes()) return kOutgrown;
            if (TRY(memory_.FindDamage(start + offset, extent.bytes, Verify::kAfresh)) !=
                extent.bytes)
              return kDamagedData;
            CopyRacily(capture_.contents.data() + used, extent.data, extent.bytes);
            for (uint64_t at = 0; at < extent.bytes; at += kPageBytes)
              capture_.addresses.push_back(start + offset + at);
            return {};
          }));
    }
    return {};
  }

  Storage& storage_;
  MemoryZone& memory_;
  Files& files_;
  WriteBack& write_back_;
  Capture& capture_;
  size_t busy_lock_ = 0;
  bool has_written_back_ = false;
};

}  // namespace

Status CaptureVolume(Storage& storage, Files& files, WriteBack& write_back, Capture& capture) {
  return Capturer(storage, files, write_back, capture).Run();
}

}  // namespace mssdfs
