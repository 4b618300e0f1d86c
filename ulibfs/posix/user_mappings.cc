#include "ulibfs/posix/user_mappings.h"

#include <sys/mman.h>

#include <algorithm>

#include "ulibfs/base/pins.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/data/resize.h"
#include "ulibfs/data/update/update.h"
#include "ulibfs/posix/call.h"
#include "ulibfs/posix/mapped_files.h"

namespace mssdfs {
namespace {

void* Pointer(uint64_t address) {
  return reinterpret_cast<void*>(address);
}  // NOLINT(performance-no-int-to-ptr)

// A private mapping is the file itself until it may be written, or run: a zone's file may be
// noexec.
bool NeedsCopy(const UserMapping& entry) {
  return !entry.shared && (entry.protection & (PROT_WRITE | PROT_EXEC)) != 0;
}

Result<void*> Reserve(UserMappings::Place place) {
  void* const start = mmap(place.address, place.bytes, PROT_NONE,
                           place.flags | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return start == MAP_FAILED ? Result<void*>(Error{errno}) : start;
}

}  // namespace

// Nothing tells when a direct page is stored to, so a file is stamped whenever that may happen.
Status UserMappings::Hold(const File& file, UserMapping& entry) {
  const bool writable = (entry.protection & PROT_WRITE) != 0;
  TRY(HoldRegions(file, {entry.pages().Within(kWholeFile), writable}));
  if (!writable || entry.stamped != 0) return {};
  TRY(CompleteInPlace(file, 0));
  entry.stamped = file.hot().modified;
  entry.disk_reads = DiskReadsStarted();
  return {};
}

Status UserMappings::SyncEnding(std::span<const UserMapping> entries) const {
  for (const UserMapping& entry : entries) {
    if (entry.stamped == 0) continue;
    TRY(mount_.files.WithFile(entry.inode, [&](const File& file) {
      // A time that the program has set since then stands.
      const InodeHot hot = file.hot();
      return hot.modified == entry.stamped || hot.modified == hot.changed ? CompleteInPlace(file, 0)
                                                                          : Status();
    }));
    TRY(SyncLastStores(mount_, entry.inode, entry.pages()));
  }
  return {};
}

Status UserMappings::Release(std::span<const UserMapping> entries) const {
  // All of them first, since releasing one may end a region that another lies in.
  for (const UserMapping& entry : entries) {
    // A transfer that stores to a mapping can pin it only while it is writable.
    if (entry.stamped != 0) TRY(KeepIfPinned(mount_, entry.inode, entry.pages(), entry.disk_reads));
  }
  for (const UserMapping& entry : entries) {
    const auto needed = [&](Interval pages) {
      return std::any_of(table_.all().begin(), table_.all().end(), [&](const UserMapping& other) {
        return other.inode == entry.inode && !other.pages().Within(pages).empty();
      });
    };
    TRY(ReleaseMapped(mount_, entry.inode, entry.pages(), needed));
  }
  return {};
}

Result<void*> UserMappings::Map(Place place, const UserMapping& model,
                                FunctionRef<Status()> check) {
  const std::lock_guard lock(mutex_);
  return MapLocked(place, model, check);
}

Result<void*> UserMappings::MapLocked(Place place, UserMapping entry, FunctionRef<Status()> check) {
  TRY(table_.MakeRoom());
  std::vector<UserMapping> ended;
  if ((place.flags & MAP_FIXED) != 0)
    ended = table_.Within(AddressesOf(place.address, place.bytes));
  TRY(SyncEnding(ended));
  // Past the largest file there is only ever the reservation.
  const Interval pages = Interval{entry.offset, entry.offset + place.bytes}.Within(kWholeFile);
  if (!entry.shared) TRY(SaveStores(mount_, entry.inode, pages));
  entry.addresses = {0, pages.size()};
  ended.push_back(entry);
  void* start = nullptr;
  const Status mapped = mount_.files.WithFile(entry.inode, [&](const File& file) -> Status {
    TRY(check());
    const Status held = NeedsCopy(entry) ? Status(Error{ENOMEM}) : Hold(file, entry);
    if (entry.shared || held.code() != ENOMEM) TRY(held);
    start = TRY(Reserve(place));
    table_.Erase(AddressesOf(start, place.bytes));
    entry.addresses = AddressesOf(start, pages.size());
    if (pages.empty()) return {};
    if (!held.ok()) return MapCopy(file, pages, entry.start(), entry.protection);
    TRY(ShowRegions(file, pages, entry.start()));
    TRY(KernelStatus(mprotect(start, pages.size(), entry.protection)));
    table_.Put(entry);
    return {};
  });
  if (!mapped.ok() && start != nullptr) munmap(start, place.bytes);
  if (mapped.ok() && !NeedsCopy(entry) && table_.Overlaps(entry.addresses)) ended.pop_back();
  Ignore(Release(ended));
  TRY(mapped);
  return start;
}

Status UserMappings::Overwrite(Interval addresses, FunctionRef<Status()> replace) {
  const std::lock_guard lock(mutex_);
  TRY(table_.MakeRoom());
  const std::vector<UserMapping> ended = table_.Within(addresses);
  TRY(SyncEnding(ended));
  TRY(replace());
  table_.Erase(addresses);
  Ignore(Release(ended));
  return {};
}

Status UserMappings::Unmap(Interval addresses) {
  const std::lock_guard lock(mutex_);
  return UnmapLocked(addresses);
}

// If the stores cannot be saved, the mapping stays.
Status UserMappings::UnmapLocked(Interval addresses, bool moved) {
  const std::vector<UserMapping> ended = table_.Within(addresses);
  TRY(table_.MakeRoom());
  if (!moved) TRY(SyncEnding(ended));
  // First, since another thread may be given the addresses at once.
  table_.Erase(addresses);
  const Status unmapped = KernelStatus(munmap(Pointer(addresses.begin), addresses.size()));
  if (unmapped.ok()) return Release(ended);
  for (const UserMapping& entry : ended) table_.Put(entry);
  return unmapped;
}

Status UserMappings::UnmapAll() {
  const std::lock_guard lock(mutex_);
  Status status;
  while (!table_.all().empty()) {
    const UserMapping entry = table_.all().back();
    if (const Status synced = SyncEnding({&entry, 1}); !synced.ok()) status = synced;
    table_.Erase(entry.addresses);
    munmap(entry.start(), entry.addresses.size());
    if (const Status released = Release({&entry, 1}); !released.ok()) status = released;
  }
  return status;
}

Status UserMappings::SyncAll() {
  const std::lock_guard lock(mutex_);
  Status status;
  for (const UserMapping& entry : table_.all()) {
    if (const Status synced = SyncEnding({&entry, 1}); !synced.ok()) status = synced;
  }
  return status;
}

Status UserMappings::Split(Interval addresses, FunctionRef<Status(const UserMapping&)> mine,
                           FunctionRef<int(void*, size_t)> theirs) const {
  const auto pass_up_to = [&](uint64_t end) {
    return end == addresses.begin
               ? Status()
               : KernelStatus(theirs(Pointer(addresses.begin), end - addresses.begin));
  };
  for (const UserMapping& part : table_.Within(addresses)) {
    TRY(pass_up_to(part.addresses.begin));
    TRY(mine(part));
    addresses.begin = part.addresses.end;
  }
  return pass_up_to(addresses.end);
}

Status UserMappings::Sync(Interval addresses, int flags) {
  const std::lock_guard lock(mutex_);
  return Split(
      addresses,
      [&](const UserMapping& part) -> Status {
        // Reads see every store already, so only MS_SYNC has anything to do.
        if ((flags & MS_SYNC) == 0 || !part.shared) return {};
        if (part.stamped != 0)
          TRY(mount_.files.WithFile(part.inode,
                                    [](const File& file) { return CompleteInPlace(file, 0); }));
        return SyncStores(mount_, part.inode, part.pages());
      },
      [flags](void* start, size_t bytes) { return msync(start, bytes, flags); });
}

Status UserMappings::ProtectOne(UserMapping entry, int protection) {
  if (entry.shared && !entry.may_write && (protection & PROT_WRITE) != 0) {
    return Error{EACCES, "the file was not open for writing when it was mapped"};
  }
  TRY(table_.MakeRoom());
  const bool becomes_writable = (protection & ~entry.protection & PROT_WRITE) != 0;
  entry.protection = protection;
  if (NeedsCopy(entry)) {
    TRY(SaveStores(mount_, entry.inode, entry.pages()));
    TRY(mount_.files.WithFile(entry.inode, [&](const File& file) {
      return MapCopy(file, entry.pages(), entry.start(), protection);
    }));
    table_.Erase(entry.addresses);
    return Release({&entry, 1});
  }
  if (becomes_writable) {
    TRY(mount_.files.WithFile(entry.inode, [&](const File& file) { return Hold(file, entry); }));
  }
  TRY(KernelStatus(mprotect(entry.start(), entry.addresses.size(), protection)));
  table_.Put(entry);
  return {};
}

Status UserMappings::Protect(Interval addresses, int protection) {
  const std::lock_guard lock(mutex_);
  return Split(
      addresses, [&](const UserMapping& part) { return ProtectOne(part, protection); },
      [protection](void* start, size_t bytes) { return mprotect(start, bytes, protection); });
}

Status UserMappings::Remove(Interval addresses) {
  const std::lock_guard lock(mutex_);
  return Split(
      addresses,
      [&](const UserMapping& part) -> Status {
        if (!part.shared || !part.may_write) return Error{EACCES};
        return RetryWhenFull(mount_, [&] {
          return mount_.files.WithFile(
              part.inode, [&](const File& file) { return PunchHole(file, part.pages(), 0); });
        });
      },
      [](void* start, size_t bytes) { return madvise(start, bytes, MADV_REMOVE); });
}

Result<void*> UserMappings::Remap(Interval old, uint64_t new_bytes, int flags, void* new_address) {
  const std::lock_guard lock(mutex_);
  const std::vector<UserMapping> parts =
      table_.Within({old.begin, std::max(old.end, old.begin + 1)});
  if (parts.empty() || parts.front().addresses.begin != old.begin) return Error{EFAULT};
  const UserMapping& first = parts.front();
  const auto still_mapped = [] { return Status(); };
  const bool must_move = (flags & (MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0 || old.empty();
  if (!must_move && new_bytes <= old.size()) {
    if (new_bytes < old.size()) TRY(UnmapLocked({old.begin + new_bytes, old.end}));
    return first.start();
  }
  // As the kernel wants one area, so these must be one stretch of one file.
  uint64_t alike = 0;
  for (const UserMapping& part : parts) {
    if (part.inode == first.inode && part.protection == first.protection &&
        part.shared == first.shared && part.offset == first.offset + alike &&
        part.addresses.begin == old.begin + alike) {
      alike += part.addresses.size();
    }
  }
  if (alike < std::min({old.size(), new_bytes, kMaxFileBytes - first.offset})) return Error{EFAULT};
  if (old.empty() && !first.shared) return Error{EINVAL};
  if (!must_move) {
    UserMapping more = first;
    more.offset += old.size();
    const auto grown = MapLocked({Pointer(old.end), new_bytes - old.size(), MAP_FIXED_NOREPLACE},
                                 more, still_mapped);
    if (grown.ok()) return first.start();
    if (grown.code() != EEXIST) return grown.error();
  }
  if ((flags & MREMAP_MAYMOVE) == 0) return Error{ENOMEM, "the mapping cannot grow where it is"};
  const bool fixed = (flags & MREMAP_FIXED) != 0;
  if (fixed && !AddressesOf(new_address, new_bytes).Within(old).empty()) return Error{EINVAL};
  void* const moved = TRY(MapLocked(
      {fixed ? new_address : nullptr, new_bytes, fixed ? MAP_FIXED : 0}, first, still_mapped));
  if ((flags & MREMAP_DONTUNMAP) != 0 || old.empty()) return moved;
  // The new mapping goes on with the stores that it covers.
  const Status unmapped = UnmapLocked(old, new_bytes >= old.size());
  if (!unmapped.ok()) Ignore(UnmapLocked(AddressesOf(moved, new_bytes)));
  TRY(unmapped);
  return moved;
}

void UserMappings::FinishFork(bool revoke) {
  while (revoke && !table_.all().empty()) {
    const UserMapping entry = table_.all().back();
    Ignore(Reserve({entry.start(), entry.addresses.size(), MAP_FIXED}));
    table_.Erase(entry.addresses);
  }
  mutex_.unlock();
}

}  // namespace mssdfs
