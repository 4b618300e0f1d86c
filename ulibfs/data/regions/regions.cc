#include "ulibfs/data/regions/regions.h"

#include <algorithm>

namespace mssdfs {

Region* Regions::Find(InodeNumber inode, Interval bytes,
                      FunctionRef<bool(const Region&)> wanted) const {
  Region* lowest = nullptr;
  Ignore(ForEach(inode, bytes, [&](Region& region, Interval /*part*/) {
    if (wanted(region) && (lowest == nullptr || region.bytes.begin < lowest->bytes.begin))
      lowest = &region;
    return Status();
  }));
  return lowest;
}

Status Regions::ForEach(InodeNumber inode, Interval bytes,
                        FunctionRef<Status(Region&, Interval)> visit) const {
  for (uint32_t slot = LockOf(inode).first_region; slot != 0;) {
    Region& region = shared_.slots[slot];
    slot = region.next;
    const Interval part = region.bytes.Within(bytes);
    if (region.inode == inode && !part.empty()) TRY(visit(region, part));
  }
  return {};
}

void Regions::ForEach(const Transaction& /*locked*/, FunctionRef<void(Region&)> visit) const {
  if (shared_.limit == 0) return;
  for (const InodeLock& lock : locks_) {
    for (uint32_t slot = lock.first_region; slot != 0; slot = shared_.slots[slot].next)
      visit(shared_.slots[slot]);
  }
}

Result<Region*> Regions::Add(const Transaction& locked, const File& file, Region region) {
  uint32_t slot = 1;
  while (slot <= shared_.limit && shared_.slots[slot].inode != InodeNumber::kNone) slot++;
  if (slot == kCapacity) return Error{ENOMEM, "the volume's files have too many mappings"};
  region.inode = file.number();
  region.next = file.lock().first_region;
  region.SetHolder(locked, file.context().client, true);
  shared_.slots[slot] = region;
  __atomic_store_n(&shared_.limit, std::max(shared_.limit, slot), __ATOMIC_RELEASE);
  file.lock().first_region = slot;
  return &shared_.slots[slot];
}

Result<Region*> Regions::AddDirect(const File& file, Interval bytes, uint32_t extents) {
  Region region{};
  region.bytes = bytes;
  region.extents = extents;
  return Add(TRY(file.storage().journal.Begin()), file, region);
}

Result<Region*> Regions::AddEmptyShadow(const File& file, Interval bytes) {
  const Transaction locked = TRY(file.storage().journal.Begin());
  Region region{};
  region.bytes = bytes;
  region.shadow = TRY(memory_.Allocate(locked, Shadow::RoomFor(bytes), [&] {
    std::vector<ShadowMemory::Place> taken;
    ForEach(locked, [&](const Region& other) {
      if (!other.direct()) taken.push_back(other.shadow);
    });
    return taken;
  }));
  return Add(locked, file, region);
}

// A shadow is listed for as long as it has memory, so whoever reaps a dead process can free that.
Result<Region*> Regions::AddShadow(const File& file, Interval bytes,
                                   FunctionRef<Status(std::byte*)> fill) {
  Region& region = *TRY(AddEmptyShadow(file, bytes));
  if (const Status filled = fill(TRY(Locate(file, region)).At(bytes.begin)); !filled.ok()) {
    Ignore(Remove(file, region, false));
    return filled.error();
  }
  std::atomic_ref(region.shadow_valid).store(true);
  return &region;
}

Result<bool> Regions::Remove(const File& file, Region& region, bool if_unheld) {
  // Under the file's lock, nobody can begin to hold one that is not held.
  if (const Transaction locked = TRY(file.storage().journal.Begin()); if_unheld && region.held()) {
    return false;
  }
  if (!region.direct()) {
    const Shadow shadow = TRY(Locate(file, region));
    std::atomic_ref(region.shadow_valid).store(false);
    if (shadow.exists()) shadow.Empty();
  }
  const Transaction locked = TRY(file.storage().journal.Begin());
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
  return true;
}

void Regions::MakeWritable(const File& file, Region& region) {
  if (!region.direct()) file.lock().has_writable_shadows = true;
  std::atomic_ref(region.writable).store(true);
}

Result<Shadow> Regions::Locate(const File& file, const Region& region) {
  std::byte* const data = TRY(memory_.Locate(file.storage().journal, region.shadow));
  return data != nullptr ? Shadow(memory_.SegmentOf(region.shadow), data, region.bytes) : Shadow();
}

Result<Shadow> Regions::ShadowOf(const File& file, const Region& region) {
  return region.shadow_valid ? Locate(file, region) : Shadow();
}

Interval NextDirect(const File& file, Interval bytes) {
  const Region* const region =
      !file.maybe_mapped() ? nullptr
                           : RegionsOf(file).Find(file.number(), bytes, [](const Region& found) {
                               return found.direct();
                             });
  return region != nullptr ? region->bytes.Within(bytes) : Interval{bytes.end, bytes.end};
}

Status SplitAtDirect(const File& file, Interval bytes, FunctionRef<Status(Interval, bool)> visit) {
  while (!bytes.empty()) {
    const Interval direct = NextDirect(file, bytes);
    if (direct.begin > bytes.begin) TRY(visit({bytes.begin, direct.begin}, false));
    if (!direct.empty()) TRY(visit(direct, true));
    bytes.begin = direct.end;
  }
  return {};
}

uint64_t DirectEnd(const File& file) {
  uint64_t end = 0;
  if (!file.maybe_mapped()) return end;
  Ignore(RegionsOf(file).ForEach(file.number(), kWholeFile, [&](Region& region, Interval part) {
    if (region.direct()) end = std::max(end, part.end);
    return Status();
  }));
  return end;
}

}  // namespace mssdfs
