#include "ulibfs/data/regions/regions.h"

#include <algorithm>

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

Result<Region*> Regions::Add(const File& file, Interval bytes, uint32_t extents,
                             uint64_t shadow_room) {
  const std::lock_guard attaching(attaching_);
  const RobustGuard guard(shared_.lock);
  uint32_t slot = 1;
  while (slot <= shared_.limit && shared_.slots[slot].inode != InodeNumber::kNone) slot++;
  if (slot == kCapacity) return Error{ENOMEM, "the volume's files have too many mappings"};
  Region region{
      .inode = file.number(), .next = file.lock().first_region, .bytes = bytes, .extents = extents};
  region.holders.Add(file.flash_io().client());
  if (shadow_room != 0) {
    region.shadow = TRY(memory_.Allocate(shadow_room, [&] {
      std::vector<ShadowMemory::Place> taken;
      VisitAll([&](const Region& other) {
        if (!other.direct()) taken.push_back(other.shadow);
      });
      return taken;
    }));
  }
  shared_.slots[slot] = region;
  __atomic_store_n(&shared_.limit, std::max(shared_.limit, slot), __ATOMIC_RELEASE);
  file.lock().first_region = slot;
  return &shared_.slots[slot];
}

// A shadow is listed for as long as it has memory, so whoever reaps a dead process can free that.
Result<Region*> Regions::AddShadow(const File& file, Interval bytes,
                                   FunctionRef<Status(std::byte*)> fill) {
  Region& region = *TRY(Add(file, bytes, 0, Shadow::RoomFor(bytes)));
  if (const Status filled = fill(TRY(Locate(region)).At(bytes.begin)); !filled.ok()) {
    Ignore(Remove(file, region));
    return filled.error();
  }
  std::atomic_ref(region.shadow_valid).store(true);
  return &region;
}

void Regions::Hold(const File& file, Region& region) const {
  const RobustGuard guard(shared_.lock);
  region.holders.Add(file.flash_io().client());
}

void Regions::Release(const File& file, Region& region) const {
  const RobustGuard guard(shared_.lock);
  region.holders.Remove(file.flash_io().client());
}

bool Regions::IsHeld(const Region& region) const {
  const RobustGuard guard(shared_.lock);
  return !region.holders.empty();
}

Status Regions::Remove(const File& file, Region& region) {
  if (!region.direct()) {
    const Shadow shadow = TRY(Locate(region));
    std::atomic_ref(region.shadow_valid).store(false);
    if (shadow.exists()) shadow.Empty();
  }
  const RobustGuard guard(shared_.lock);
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
