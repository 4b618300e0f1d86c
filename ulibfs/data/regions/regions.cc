#include "ulibfs/data/regions/regions.h"

#include <algorithm>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/host_memory.h"
#include "ulibfs/base/size_text.h"

namespace mssdfs {

Region* Regions::Lowest(InodeNumber inode, Interval bytes, Kind kind) const {
  Region* lowest = nullptr;
  for (uint32_t slot = LockOf(inode).first_region; slot != 0; slot = shared_.slots[slot].next) {
    Region& region = shared_.slots[slot];
    if (region.inode != inode || region.bytes.Within(bytes).empty() ||
        (kind == Kind::kDirect && !region.direct()) ||
        (kind == Kind::kWritableShadow && (region.direct() || !region.writable))) {
      continue;
    }
    if (lowest == nullptr || region.bytes.begin < lowest->bytes.begin) lowest = &region;
  }
  return lowest;
}

bool Regions::Has(InodeNumber inode, Interval bytes, Kind kind) const {
  if (!MayHave(inode)) return false;
  const RobustGuard guard(shared_.lock);
  return Lowest(inode, bytes, kind) != nullptr;
}

Status Regions::ForEach(const File& file, Interval bytes,
                        FunctionRef<Status(Region&, Interval)> visit) const {
  for (uint32_t slot = file.lock().first_region; slot != 0;) {
    Region& region = shared_.slots[slot];
    slot = region.next;
    const Interval part = region.bytes.Within(bytes);
    if (region.inode == file.number() && !part.empty()) TRY(visit(region, part));
  }
  return {};
}

void Regions::ForEachOfAll(FunctionRef<void(Region&)> visit) const {
  if (__atomic_load_n(&shared_.limit, __ATOMIC_ACQUIRE) == 0) return;
  const RobustGuard guard(shared_.lock);
  VisitAll(visit);
}

void Regions::VisitAll(FunctionRef<void(Region&)> visit) const {
  if (shared_.limit == 0) return;
  locks_.ForEachUsed([&](const InodeLock& lock) {
    for (uint32_t slot = lock.first_region; slot != 0; slot = shared_.slots[slot].next)
      visit(shared_.slots[slot]);
  });
}

std::vector<ShadowMemory::Place> Regions::TakenPlaces() const {
  std::vector<ShadowMemory::Place> taken;
  VisitAll([&](const Region& region) {
    if (!region.direct()) taken.push_back(region.shadow);
  });
  return taken;
}

void Regions::AnchorLastingArena() {
  // A mount that joins others should not wait for a lock, which a stopped process may have.
  if (memory_.Anchor()) return;
  const RobustGuard guard(shared_.lock);
  memory_.AddLastingArena();
}

// Only the kernel knows what shadows take now, since stores and loads give their holes memory.
Status Regions::CheckBound(uint64_t bytes) {
  if (!copies_bytes_) copies_bytes_ = CgroupMemoryBytes() / 4 * 3;
  if (memory_.AddressBytes() + bytes <= *copies_bytes_) return {};
  // This comes first, so that a page which is filled meanwhile is not missed by both counts.
  uint64_t used = 0;
  VisitAll(
      [&](const Region& region) { used += __atomic_load_n(&region.unfilled, __ATOMIC_ACQUIRE); });
  used += memory_.UsedBytes();
  if (used + bytes <= *copies_bytes_) return {};
  return ErrorOf(ENOMEM,
                 "the mapping needs a copy of {} in the host's memory, and the volume's other "
                 "mappings have {} there: that is over the {} that the mount option copies= allows",
                 SizeText(bytes), SizeText(used), SizeText(*copies_bytes_));
}

Status Regions::CheckRoomForCopy(uint64_t bytes) {
  const RobustGuard guard(shared_.lock);
  return CheckBound(bytes);
}

Result<Region*> Regions::Add(const File& file, Region region, uint64_t shadow_room) {
  uint32_t slot = 1;
  while (slot <= shared_.limit && shared_.slots[slot].inode != InodeNumber::kNone) slot++;
  if (slot == kCapacity) return Error{ENOMEM, "the volume's files have too many mappings"};
  region.next = file.lock().first_region;
  region.AddHolder(file.flash_io().client());
  if (shadow_room != 0)
    region.shadow = TRY(memory_.Allocate(shadow_room, [this] { return TakenPlaces(); }));
  shared_.slots[slot] = region;
  __atomic_store_n(&shared_.limit, std::max(shared_.limit, slot), __ATOMIC_RELEASE);
  file.lock().first_region = slot;
  return &shared_.slots[slot];
}

Result<Region*> Regions::AddDirect(const File& file, Interval bytes, uint32_t extents) {
  const RobustGuard guard(shared_.lock);
  return Add(file, {.inode = file.number(), .bytes = bytes, .extents = extents}, 0);
}

// A shadow is listed for as long as it has memory, so whoever reaps a dead process can free that.
Result<Region*> Regions::AddShadow(const File& file, Interval bytes, uint64_t stored,
                                   FunctionRef<Status(Region&, std::byte*)> fill) {
  const auto add = [&]() -> Result<Region*> {
    const std::lock_guard attaching(attaching_);
    const RobustGuard guard(shared_.lock);
    TRY(CheckBound(stored));
    return Add(file, {.inode = file.number(), .bytes = bytes, .unfilled = stored},
               Shadow::RoomFor(bytes));
  };
  Region& region = *TRY(add());
  if (const Status filled = fill(region, TRY(Locate(region)).At(bytes.begin)); !filled.ok()) {
    Ignore(Remove(file, region));
    return filled.error();
  }
  std::atomic_ref(region.unfilled).store(0);
  std::atomic_ref(region.shadow_valid).store(true);
  return &region;
}

void Regions::Hold(const File& file, Region& region) const {
  const RobustGuard guard(shared_.lock);
  region.AddHolder(file.flash_io().client());
}

void Regions::Release(const File& file, Region& region) const {
  const RobustGuard guard(shared_.lock);
  region.holders.Remove(file.flash_io().client());
}

bool Regions::IsHeld(const Region& region) const {
  const RobustGuard guard(shared_.lock);
  return !region.holders.empty();
}

std::optional<uint64_t> Regions::HoldsIfAlone(const File& file, const Region& region) const {
  const RobustGuard guard(shared_.lock);
  ClientSet others = region.holders;
  others.Remove(file.flash_io().client());
  return others.empty() && !region.holders.empty() ? std::optional(region.holds) : std::nullopt;
}

Status Regions::Remove(const File& file, Region& region) {
  if (!region.direct()) {
    const Shadow shadow = TRY(Locate(region));
    std::atomic_ref(region.shadow_valid).store(false);
    if (shadow.exists()) shadow.Empty();
  }
  const RobustGuard guard(shared_.lock);
  if (!region.direct()) memory_.NoteFreed(region.shadow);
  const auto removed = static_cast<uint32_t>(&region - shared_.slots.data());
  InodeLock& lock = file.lock();
  if (lock.first_region == removed) lock.first_region = region.next;
  bool writable_shadows = false;
  for (uint32_t slot = lock.first_region; slot != 0; slot = shared_.slots[slot].next) {
    Region& other = shared_.slots[slot];
    if (other.next == removed) std::atomic_ref(other.next).store(region.next);
    writable_shadows |= other.writable && !other.direct();
  }
  lock.has_writable_shadows = writable_shadows;
  region.inode = InodeNumber::kNone;
  return {};
}

void Regions::MakeWritable(const File& file, Region& region) {
  if (!region.direct()) file.lock().has_writable_shadows = true;
  std::atomic_ref(region.writable).store(true);
}

Result<Shadow> Regions::Locate(const Region& region) {
  if (!memory_.IsAttached(region.shadow.arena)) {
    const std::lock_guard attaching(attaching_);
    const RobustGuard guard(shared_.lock);
    TRY(memory_.Attach(region.shadow.arena));
  }
  return Shadow(memory_.SegmentOf(region.shadow), memory_.Locate(region.shadow), region.bytes,
                region.writable ? Shadow::Fingerprints::kKept : Shadow::Fingerprints::kNone);
}

Interval NextDirect(const File& file, Interval bytes) {
  const Region* const region =
      file.maybe_mapped() ? file.regions().Find(file, bytes, Regions::Kind::kDirect) : nullptr;
  return region != nullptr ? region->bytes.Within(bytes) : Interval{bytes.end, bytes.end};
}

Status SplitAtDirect(const File& file, Interval bytes, FunctionRef<Status(Interval)> outside,
                     FunctionRef<Status(Interval)> inside) {
  while (!bytes.empty()) {
    const Interval direct = NextDirect(file, bytes);
    if (direct.begin > bytes.begin) TRY(outside({bytes.begin, direct.begin}));
    if (!direct.empty()) TRY(inside(direct));
    bytes.begin = direct.end;
  }
  return {};
}

uint64_t DirectEnd(const File& file) {
  uint64_t end = 0;
  if (!file.maybe_mapped()) return end;
  Ignore(file.regions().ForEach(file, kWholeFile, [&](Region& region, Interval part) {
    if (region.direct()) end = std::max(end, part.end);
    return Status();
  }));
  return end;
}

}  // namespace mssdfs
