#include "ulibfs/mapping/mappings.h"

#include <fcntl.h>
#include <sys/mman.h>

namespace mssdfs {
namespace {

constexpr uint64_t kAddressSpace = uint64_t{1} << 56;
constexpr int kAccess = PROT_READ | PROT_WRITE | PROT_EXEC;
constexpr Error kNotWritable{EACCES, "the file was not open for writing when it was mapped"};

Status KernelStatus(int result) { return result == 0 ? Status() : Error{errno}; }

Result<void*> KernelAddress(void* start) {
  return start == MAP_FAILED ? Result<void*>(Error{errno}) : start;
}

void* Pointer(uint64_t address) {
  return reinterpret_cast<void*>(address);  // NOLINT(performance-no-int-to-ptr)
}

bool StartsPage(const void* address) {
  return reinterpret_cast<uintptr_t>(address) % kPageBytes == 0;
}

Interval AddressesOf(const void* start, uint64_t bytes) {
  const auto begin = reinterpret_cast<uintptr_t>(start);
  return {begin, begin + AlignUp(bytes, kPageBytes)};
}

// A private mapping is the file itself until it may be written, or run: a zone's file may be
// noexec.
bool NeedsCopy(const FileMapping& entry) {
  return !entry.shared && (entry.protection & (PROT_WRITE | PROT_EXEC)) != 0;
}

Result<void*> Reserve(Mappings::Place place) {
  return KernelAddress(mmap(place.address, place.bytes, PROT_NONE,
                            place.flags | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
}

Status CheckPlace(Mappings::Place place, off_t offset) {
  if (place.bytes == 0) return Error{EINVAL, "the length is zero"};
  if (place.bytes >= kAddressSpace) return Error{ENOMEM};
  if (offset < 0 || AlignUp(place.bytes, kPageBytes) > static_cast<uint64_t>(INT64_MAX - offset))
    return Error{EOVERFLOW};
  if ((place.flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) != 0 && !StartsPage(place.address))
    return Error{EINVAL};
  const int type = place.flags & MAP_TYPE;
  if (type != MAP_SHARED && type != MAP_PRIVATE && type != MAP_SHARED_VALIDATE) {
    return Error{EINVAL, "the mapping must be shared or private"};
  }
  if ((place.flags & (MAP_HUGETLB | MAP_GROWSDOWN)) != 0) return Error{EINVAL};
  constexpr int kKnown = MAP_TYPE | MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT | MAP_DENYWRITE |
                         MAP_EXECUTABLE | MAP_LOCKED | MAP_NORESERVE | MAP_POPULATE | MAP_NONBLOCK |
                         MAP_STACK;
  // MAP_SYNC is among the others: flushing cache lines is not enough for a page on flash.
  if (type == MAP_SHARED_VALIDATE && (place.flags & ~kKnown) != 0) return Error{EOPNOTSUPP};
  return {};
}

}  // namespace

bool Mappings::Overlaps(const void* address, size_t length) const {
  return StartsPage(address) && length != 0 && length < kAddressSpace &&
         table_.Overlaps(AddressesOf(address, length));
}

Status Mappings::WithTable(FunctionRef<Status(const MappingTable&)> work) {
  const std::lock_guard lock(mutex_);
  return work(table_);
}

Status Mappings::SyncEnding(std::span<const FileMapping> entries) {
  for (const FileMapping& entry : entries) {
    if (entry.has_been_writable) TRY(pager_.SyncEnding(entry));
  }
  return {};
}

// For a call to the kernel that returns an address, and may put something new at `replaced`.
Result<void*> Mappings::AskKernel(void* replaced, size_t length, FunctionRef<void*()> ask) {
  if (!Overlaps(replaced, length)) return KernelAddress(ask());
  const std::lock_guard lock(mutex_);
  TRY(table_.MakeRoom());
  const std::vector<FileMapping> ended = table_.Within(AddressesOf(replaced, length));
  TRY(SyncEnding(ended));
  void* const start = TRY(KernelAddress(ask()));
  table_.Erase(AddressesOf(replaced, length));
  Ignore(pager_.Release(ended, table_));
  return start;
}

Result<void*> Mappings::Map(Place place, int protection, int fd, off_t offset) {
  if ((place.flags & MAP_ANONYMOUS) != 0) {
    return AskKernel(place.address, (place.flags & MAP_FIXED) != 0 ? place.bytes : 0, [&] {
      return mmap(place.address, place.bytes, protection, place.flags, -1, offset);
    });
  }
  if (offset % kPageBytes != 0) return Error{EINVAL, "the offset must be a multiple of 4096"};
  const Pager::OpenFile file = TRY(pager_.Describe(fd));
  TRY(CheckPlace(place, offset));
  const FileMapping entry{.offset = static_cast<uint64_t>(offset),
                          .inode = file.inode,
                          .protection = protection & kAccess,
                          .shared = (place.flags & MAP_TYPE) != MAP_PRIVATE,
                          .may_write = file.access == O_RDWR};
  if (file.access != O_RDONLY && file.access != O_RDWR)
    return Error{EACCES, "the descriptor is not open for reading"};
  if (entry.shared && entry.writable() && !entry.may_write)
    return Error{EACCES, "the descriptor is not open for writing"};
  if (file.is_directory) return Error{ENODEV};

  std::unique_lock lock(mutex_);
  void* const start = TRY(MapLocked({place.address, AlignUp(place.bytes, kPageBytes),
                                     place.flags & (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT)},
                                    entry, fd));
  lock.unlock();
  if ((place.flags & (MAP_POPULATE | MAP_NONBLOCK)) == MAP_POPULATE) {
    madvise(start, std::min(place.bytes, SubtractOrZero(file.data_end, offset)),
            MADV_POPULATE_READ);
  }
  return start;
}

// The entry's addresses are those of the mapping that it replaces, if any.
Result<void*> Mappings::MapLocked(Place place, FileMapping entry, int fd) {
  TRY(table_.MakeRoom());
  std::vector<FileMapping> ended;
  if ((place.flags & MAP_FIXED) != 0)
    ended = table_.Within(AddressesOf(place.address, place.bytes));
  TRY(SyncEnding(ended));
  // Past the largest file there is only ever the reservation.
  const uint64_t bytes = std::min(place.bytes, SubtractOrZero(kMaxFileBytes, entry.offset));
  const uint64_t shown = std::exchange(entry.addresses, {0, bytes}).size();
  ended.push_back(entry);

  void* start = nullptr;
  const Status mapped = [&]() -> Status {
    const Status held = NeedsCopy(entry) ? Error{ENOMEM} : pager_.Hold(entry, fd, shown);
    if (entry.shared || held.code() != ENOMEM) TRY(held);
    PrivateCopy copy =
        held.ok() || bytes == 0 ? PrivateCopy() : TRY(pager_.Copy(entry, fd, table_));
    start = TRY(Reserve(place));
    table_.Erase(AddressesOf(start, place.bytes));
    if (bytes == 0) return {};
    if (!held.ok()) return copy.ShowAt(start, entry.protection);
    entry.addresses = AddressesOf(start, bytes);
    entry.has_been_writable |= entry.writable();
    TRY(pager_.Show(entry));
    TRY(KernelStatus(mprotect(start, bytes, entry.protection)));
    table_.Put(entry);
    ended.pop_back();
    return {};
  }();
  if (!mapped.ok() && start != nullptr) munmap(start, place.bytes);
  Ignore(pager_.Release(ended, table_));
  TRY(mapped);
  return start;
}

Result<void*> Mappings::Remap(void* address, size_t length, Place to) {
  const bool fixed = (to.flags & MREMAP_FIXED) != 0;
  if (!Overlaps(address, std::max<size_t>(length, 1))) {
    return AskKernel(to.address, fixed ? to.bytes : 0,
                     [&] { return mremap(address, length, to.bytes, to.flags, to.address); });
  }
  const bool keeps_old = (to.flags & MREMAP_DONTUNMAP) != 0;
  if ((to.flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0 ||
      ((fixed || keeps_old) && (to.flags & MREMAP_MAYMOVE) == 0) ||
      (keeps_old && length != to.bytes) || (fixed && !StartsPage(to.address)) || to.bytes == 0 ||
      to.bytes >= kAddressSpace) {
    return Error{EINVAL};
  }
  to.bytes = AlignUp(to.bytes, kPageBytes);
  const std::lock_guard lock(mutex_);
  return RemapLocked(AddressesOf(address, length), to);
}

Result<void*> Mappings::RemapLocked(Interval old, Place to) {
  const std::vector<FileMapping> parts =
      table_.Within({old.begin, std::max(old.end, old.begin + 1)});
  if (parts.empty() || parts.front().addresses.begin != old.begin) return Error{EFAULT};
  FileMapping first = parts.front();
  const bool must_move = (to.flags & (MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0 || old.empty();
  if (!must_move && to.bytes <= old.size()) {
    if (to.bytes < old.size()) TRY(UnmapLocked({old.begin + to.bytes, old.end}));
    return first.start();
  }

  // As the kernel wants one area, so these must be one stretch of one file.
  uint64_t alike = 0;
  for (const FileMapping& part : parts) {
    if (part.inode == first.inode && part.protection == first.protection &&
        part.shared == first.shared && part.paged == first.paged &&
        part.offset == first.offset + alike && part.addresses.begin == old.begin + alike) {
      alike += part.addresses.size();
      if (!part.has_been_writable || std::exchange(first.has_been_writable, true)) continue;
      first.first_writable = part.first_writable;
    }
  }
  if (alike < std::min({old.size(), to.bytes, kMaxFileBytes - first.offset})) return Error{EFAULT};
  if (old.empty() && !first.shared) return Error{EINVAL};
  first.addresses = old;

  if (!must_move) {
    const FileMapping more = first.Within({old.end, old.end});
    const auto grown = MapLocked({Pointer(old.end), to.bytes - old.size(), MAP_FIXED_NOREPLACE},
                                 more, Pager::kMapped);
    if (grown.ok()) return first.start();
    if (grown.code() != EEXIST) return grown.error();
  }
  if ((to.flags & MREMAP_MAYMOVE) == 0) return Error{ENOMEM, "the mapping cannot grow where it is"};
  const bool fixed = (to.flags & MREMAP_FIXED) != 0;
  if (fixed && !AddressesOf(to.address, to.bytes).Within(old).empty()) return Error{EINVAL};
  void* const moved = TRY(MapLocked({fixed ? to.address : nullptr, to.bytes, fixed ? MAP_FIXED : 0},
                                    first, Pager::kMapped));
  if ((to.flags & MREMAP_DONTUNMAP) != 0 || old.empty()) return moved;
  // The new mapping goes on with the stores that it covers.
  const Status unmapped = to.bytes >= old.size() ? Discard(old) : UnmapLocked(old);
  if (!unmapped.ok()) Ignore(UnmapLocked(AddressesOf(moved, to.bytes)));
  TRY(unmapped);
  return moved;
}

Status Mappings::Unmap(void* address, size_t length) {
  if (!Overlaps(address, length)) return KernelStatus(munmap(address, length));
  const std::lock_guard lock(mutex_);
  return UnmapLocked(AddressesOf(address, length));
}

Status Mappings::UnmapLocked(Interval addresses) {
  TRY(SyncEnding(table_.Within(addresses)));
  return Discard(addresses);
}

Status Mappings::Discard(Interval addresses) {
  const std::vector<FileMapping> ended = table_.Within(addresses);
  TRY(table_.MakeRoom());
  // First, since another thread may be given the addresses at once.
  table_.Erase(addresses);
  const Status unmapped = KernelStatus(munmap(Pointer(addresses.begin), addresses.size()));
  if (unmapped.ok()) return pager_.Release(ended, table_);
  for (const FileMapping& entry : ended) table_.Put(entry);
  return unmapped;
}

Status Mappings::UnmapAll() {
  Status status = SyncAll();
  const std::lock_guard lock(mutex_);
  while (!table_.all().empty()) {
    const FileMapping entry = table_.all().back();
    table_.Erase(entry.addresses);
    munmap(entry.start(), entry.addresses.size());
    if (const Status freed = pager_.Release({&entry, 1}, table_); !freed.ok()) status = freed;
  }
  return status;
}

Status Mappings::SyncAll() {
  const std::lock_guard lock(mutex_);
  Status status;
  for (const FileMapping& entry : table_.all()) {
    if (const Status synced = SyncEnding({&entry, 1}); !synced.ok()) status = synced;
  }
  return status;
}

Status Mappings::Split(Interval addresses, FunctionRef<Status(const FileMapping&)> mine,
                       FunctionRef<int(void*, size_t)> theirs) const {
  const auto pass_up_to = [&](uint64_t end) {
    if (end == addresses.begin) return Status();
    return KernelStatus(theirs(Pointer(addresses.begin), end - addresses.begin));
  };
  for (const FileMapping& part : table_.Within(addresses)) {
    TRY(pass_up_to(part.addresses.begin));
    TRY(mine(part));
    addresses.begin = part.addresses.end;
  }
  return pass_up_to(addresses.end);
}

Status Mappings::Sync(void* address, size_t length, int flags) {
  const auto kernel = [flags](void* start, size_t bytes) { return msync(start, bytes, flags); };
  if (!Overlaps(address, length)) return KernelStatus(kernel(address, length));
  if ((flags & ~(MS_SYNC | MS_ASYNC | MS_INVALIDATE)) != 0 ||
      (flags & (MS_SYNC | MS_ASYNC)) == (MS_SYNC | MS_ASYNC))
    return Error{EINVAL};
  const std::lock_guard lock(mutex_);
  return Split(
      AddressesOf(address, length),
      [&](const FileMapping& part) { return part.shared ? pager_.Sync(part, flags) : Status(); },
      kernel);
}

Status Mappings::ProtectOne(FileMapping entry, int protection) {
  const bool becomes_writable = (protection & PROT_WRITE) != 0 && !entry.writable();
  if (entry.shared && becomes_writable && !entry.may_write) return kNotWritable;
  TRY(table_.MakeRoom());
  entry.protection = protection;
  if (NeedsCopy(entry)) {
    TRY(TRY(pager_.Copy(entry, Pager::kMapped, table_)).ShowAt(entry.start(), protection));
    table_.Erase(entry.addresses);
    return pager_.Release({&entry, 1}, table_);
  }
  Status changed = becomes_writable ? pager_.AllowStores(entry) : Status();
  if (changed.ok())
    changed = KernelStatus(mprotect(entry.start(), entry.addresses.size(), protection));
  if (!changed.ok()) Ignore(pager_.Release({&entry, 1}, table_));
  TRY(changed);
  entry.has_been_writable |= becomes_writable;
  table_.Put(entry);
  return {};
}

Status Mappings::Protect(void* address, size_t length, int protection) {
  const auto kernel = [=](void* start, size_t bytes) { return mprotect(start, bytes, protection); };
  if (!Overlaps(address, length)) return KernelStatus(kernel(address, length));
  if ((protection & ~kAccess) != 0) return Error{EINVAL};
  const std::lock_guard lock(mutex_);
  return Split(
      AddressesOf(address, length),
      [&](const FileMapping& part) { return ProtectOne(part, protection); }, kernel);
}

Status Mappings::Advise(void* address, size_t length, int advice) {
  const auto kernel = [advice](void* start, size_t bytes) { return madvise(start, bytes, advice); };
  if (advice != MADV_REMOVE || !Overlaps(address, length))
    return KernelStatus(kernel(address, length));
  const std::lock_guard lock(mutex_);
  return Split(
      AddressesOf(address, length),
      [&](const FileMapping& part) {
        return part.shared && part.may_write ? pager_.PunchHole(part) : kNotWritable;
      },
      kernel);
}

void Mappings::Revoke() {
  while (!table_.all().empty()) {
    const FileMapping entry = table_.all().back();
    Ignore(Reserve({entry.start(), entry.addresses.size(), MAP_FIXED}));
    table_.Erase(entry.addresses);
  }
}

}  // namespace mssdfs
