#include "ulibfs/data/mapped/mapped_hold.h"

#include <algorithm>

#include "ulibfs/base/segment.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/update/backing.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

// What one more direct region may take.
struct Allowance {
  uint64_t bytes;
  uint64_t extents;
  uint64_t viewed_end;
};

// Write-back must keep something to take, and a process may have only 65,530 mappings.
Result<Allowance> AllowanceFor(const File& file) {
  constexpr uint64_t kExtents = 16384;
  Allowance left{file.memory().bytes() / 2, kExtents, file.PinnedEnd()};
  file.regions().ForEachOfAll([&](const Region& region) {
    if (!region.direct()) return;
    left.bytes = SubtractOrZero(left.bytes, region.bytes.size());
    left.extents = SubtractOrZero(left.extents, region.extents);
  });
  left.extents = std::min(left.extents, kExtents / 4);
  return left;
}

// On the driver a file cannot move while it is mapped, so it moves first to where it can grow.
void LeaveRoomToGrow(const File& file, uint64_t mapped_end) {
  const uint64_t wanted = std::max({mapped_end, 8 * file.hot().size(), kGiB});
  if (!GrowPartition(file, std::min(wanted, PartitionBytes(kTopPartitionLevel - 1))).ok())
    Ignore(GrowPartition(file, kGiB));
}

// A store to a hole could not be refused. Returns whether there were any.
Result<bool> FillHoles(const File& file, Interval pages) {
  const Status extended = ExtendData(file, std::min(pages.end, file.hot().size()));
  if (extended.code() == ENOSPC) return false;
  TRY(extended);
  if (TRY(file.extents().IsBacked(pages))) return false;
  const Status backed = Back(file, pages, pages.end, Need::kAllocation);
  if (backed.code() != ENOSPC) TRY(backed);
  return backed.ok();
}

struct Stretch {
  Interval pages;
  uint32_t extents = 0;
};

// The pages from the first on that hold data, all in memory.
Result<Stretch> ResidentStart(const File& file, Interval pages, const Allowance& allowance) {
  const InodeHot hot = file.hot();
  const uint64_t on_flash =
      TRY(file.extents().NextOnFlash(Touched(pages, kBlockBytes))) * kBlockBytes;
  const uint64_t end =
      std::min({pages.end, on_flash, AlignUp(hot.data_end, kPageBytes), hot.partition.bytes(),
                pages.begin + AlignDown(allowance.bytes, kPageBytes)});
  Stretch resident{{pages.begin, pages.begin}};
  for (const std::byte* next = nullptr; resident.pages.end < end;) {
    const MemoryZone::Extent extent = TRY(file.extents().Translate(resident.pages.end));
    if (extent.data == nullptr || (extent.data != next && resident.extents == allowance.extents))
      break;
    if (extent.data != next) resident.extents++;
    next = extent.data + extent.bytes;
    resident.pages.end = std::min(end, resident.pages.end + extent.bytes);
  }
  return resident;
}

// Returns null if the gap's first page cannot be direct.
Result<Region*> Add(const File& file, Interval gap, const HoldRequest& request) {
  const Interval pages = gap.Within({0, AlignUp(file.hot().size(), kPageBytes)});
  if (pages.empty() || !file.memory().CanShow()) return nullptr;
  const Allowance allowance = TRY(AllowanceFor(file));
  // Views follow the addresses too.
  const bool may_move = !file.memory().shows_addresses() || allowance.viewed_end == 0;
  const bool may_fill = request.writable && may_move && pages.size() <= allowance.bytes &&
                        !TRY(file.extents().TouchesFlash(pages));
  if (file.memory().shows_addresses() && may_move && (may_fill || file.hot().memory_pages != 0)) {
    LeaveRoomToGrow(file, request.pages.end);
  }
  const bool filled = may_fill && TRY(FillHoles(file, pages));
  const Stretch resident = TRY(ResidentStart(file, pages, allowance));
  if (resident.pages.empty()) return nullptr;
  const Interval tail = resident.pages.Within({file.hot().data_end, kMaxFileBytes});
  TRY(file.memory().ZeroBacked(file.address(tail.begin), tail.size(), Site::kGapFlush));
  // Whichever thread extends the data over these zeros does not flush them again.
  if (!tail.empty()) file.memory().persistence().Fence(Site::kDataFence);
  Region* const region = TRY(file.regions().AddDirect(file, resident.pages, resident.extents));
  region->filled_holes = filled;
  return region;
}

// A mapping that grows with its file would otherwise take a region for every step.
Interval WithRoomToGrow(const File& file, Interval gap) {
  const Regions& regions = file.regions();
  const bool grows = gap.begin != 0 && gap.end >= file.hot().size() &&
                     regions.Find(file, {gap.begin - 1, gap.begin}) != nullptr;
  if (!grows || regions.Find(file, {gap.end, kMaxFileBytes}) != nullptr) return gap;
  return {gap.begin, std::clamp(2 * gap.begin, gap.end, kMaxFileBytes)};
}

// Returns at least as much as a copy of the pages takes, where holes take nothing.
uint64_t StoredIn(const File& file, Interval pages) {
  const InodeHot hot = file.hot();
  return std::min(pages.Within({0, AlignUp(hot.data_end, kPageBytes)}).size(),
                  (uint64_t{hot.memory_pages} + hot.flash_pages) * kPageBytes);
}

// Calls copied(bytes) after each step.
Status CopyInSteps(const File& file, Interval pages, std::byte* to,
                   FunctionRef<void(uint64_t)> copied) {
  constexpr uint64_t kStep = 16 * kMiB;
  for (Interval rest = pages.Within({0, file.hot().data_end}); !rest.empty();) {
    const uint64_t begin = TRY(file.extents().Find(rest, ExtentMap::Seek::kData));
    const Interval step = rest.Within(Interval::Of(begin, kStep));
    rest.begin = TRY(file.extents().Find(step, ExtentMap::Seek::kHole));
    TRY(file.Read({begin, rest.begin}, to + (begin - pages.begin)));
    copied(rest.begin - begin);
  }
  return {};
}

Result<Region*> AddShadow(const File& file, Interval pages) {
  const auto fill = [&](Region& region, std::byte* to) {
    return CopyInSteps(file, pages, to, [&](uint64_t bytes) {
      std::atomic_ref(region.unfilled).store(SubtractOrZero(region.unfilled, bytes));
    });
  };
  return file.regions().AddShadow(file, pages, StoredIn(file, pages), fill);
}

// Write protection is relied on for shared memory alone. DAX and the driver fill page tables in
// their own ways, and on an ordinary file the kernel's msync finds the dirty pages.
bool CanWatchStores(const File& file, const Region& region) {
  return region.bytes.size() >= DirtyPages::kLeastBytes && !file.memory().shows_addresses() &&
         file.memory().persistence().durability() == Durability::kEmulated;
}

// The region in which `pages` begin.
Result<Region*> HoldFirst(const File& file, Interval pages, const HoldRequest& request) {
  Regions& regions = file.regions();
  Region* region = regions.Find(file, pages);
  while (region != nullptr && !region->direct() && !TRY(regions.ShadowOf(*region)).exists()) {
    TRY(regions.Remove(file, *region));
    region = regions.Find(file, pages);
  }
  if (region != nullptr && region->bytes.begin <= pages.begin) {
    regions.Hold(file, *region);
    return region;
  }
  const Interval gap{pages.begin, region != nullptr ? region->bytes.begin : pages.end};
  region = TRY(Add(file, gap, request));
  if (region != nullptr) return region;
  return AddShadow(file, WithRoomToGrow(file, gap));
}

// Until now a shadow has been the same as the file, and has needed no fingerprints.
Status MakeWritable(const File& file, Region& region) {
  if (!region.direct()) {
    const Shadow shadow = TRY(file.regions().ShadowOf(region));
    for (Interval rest = region.bytes.Within({0, AlignUp(file.hot().data_end, kPageBytes)});
         !rest.empty();) {
      const Interval touched = shadow.NextTouched(rest);
      for (uint64_t at = touched.begin; at < touched.end; at += kPageBytes)
        shadow.NoteStored(at, shadow.At(at));
      rest.begin = touched.end;
    }
  } else {
    TRY(file.Unseal(region.bytes, {}));
    if (region.bytes.begin < file.hot().size())
      TRY(ExtendData(file, std::min(region.bytes.end, file.hot().size())));
  }
  Regions::MakeWritable(file, region);
  return {};
}

// Pages that still hold zeros become holes again, but for fallocate's.
Status ReleaseZeros(const File& file, Interval pages) {
  static constexpr std::array<std::byte, kPageBytes> kZeros{};
  const VirtualAddress start = file.hot().partition.start();
  pages = pages.Within({AlignUp(file.cold().reserved_end, kPageBytes), kMaxFileBytes});
  for (uint64_t at = pages.begin; at < pages.end; at += kPageBytes) {
    const uint64_t first = at;
    while (at < pages.end && TRY(file.memory().Holds(start + at, kZeros.data(), kPageBytes)))
      at += kPageBytes;
    if (at == first) continue;

    TRY(file.Transact([&](Transaction& transaction) -> Status {
      if (file.PinnedEnd() > first) return {};
      TRY(file.ReleasePages(transaction, {first, at}));
      return file.Commit(transaction);
    }));
  }
  return {};
}

}  // namespace

Status HoldRegions(const File& file, const HoldRequest& request) {
  for (Interval rest = request.pages; !rest.empty();) {
    Region& region = *TRY(HoldFirst(file, rest, request));
    // Nothing can check the loads that follow.
    if (region.direct())
      TRY(InFile(file.number(), file.extents().CheckMemory(region.bytes.Within(rest))));
    if (request.writable && !region.writable) TRY(MakeWritable(file, region));
    rest.begin = region.bytes.end;
  }
  return {};
}

Status ShowRegions(const File& file, Interval pages, std::byte* to) {
  return file.regions().ForEach(file, pages, [&](Region& region, Interval part) -> Status {
    std::byte* const place = to + (part.begin - pages.begin);
    if (!region.direct())
      return ShowAgain(TRY(file.regions().ShadowOf(region)).At(part.begin), part.size(), place);
    if (CanWatchStores(file, region)) {
      file.regions().dirty_pages().Add(file.number(), region.bytes,
                                       {part, reinterpret_cast<uintptr_t>(place)});
    }
    return file.memory().Show({file.address(part.begin), part.size()}, place);
  });
}

Status KeepPinnedPages(const File& file, Interval pages) {
  return file.regions().ForEach(file, pages, [&](Region& region, Interval part) {
    if (!region.direct()) return Status();
    // The transfer may yet fill the pages that hold zeros.
    region.filled_holes = false;
    return file.memory().MarkPinned({file.address(part.begin), part.size()});
  });
}

Status KeepPinnedPages(Storage& storage, const Region& region) {
  if (!region.direct() || !__atomic_load_n(&region.writable, __ATOMIC_RELAXED)) return {};
  Transaction still(storage.journals());
  TRY(still.LockInode(region.inode));
  const Partition partition = TRY(storage.inodes().Load(region.inode)).hot.partition;
  return storage.memory().MarkPinned({partition.start() + region.bytes.begin, region.bytes.size()});
}

// Filling holes left the file unsettled, which keeps unlink from deleting it without its lock.
Status ReleaseRegions(const File& file, Interval pages, FunctionRef<bool(Interval)> needed) {
  TRY(file.regions().ForEach(file, pages, [&](Region& region, Interval /*part*/) {
    if (!needed(region.bytes)) file.regions().Release(file, region);
    return Status();
  }));
  return file.regions().ForEach(file, pages, [&](Region& region, Interval /*part*/) -> Status {
    const Interval filled = region.filled_holes ? region.bytes : Interval{};
    if (file.regions().IsHeld(region)) return {};
    TRY(file.regions().Remove(file, region));
    return filled.empty() ? Status() : ReleaseZeros(file, filled);
  });
}

Status CopyStored(const File& file, Interval pages, std::byte* to) {
  TRY(file.regions().CheckRoomForCopy(StoredIn(file, pages)));
  return CopyInSteps(file, pages, to, [](uint64_t /*bytes*/) {});
}

}  // namespace mssdfs
