#include "ulibfs/posix/served_mappings.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include <set>

namespace mssdfs::served {
namespace {

using remote::FileCopy;
using remote::Op;

constexpr Interval kEverything{0, UINT64_MAX};

void* StartOf(Interval addresses) {
  return reinterpret_cast<void*>(addresses.begin);  // NOLINT(performance-no-int-to-ptr)
}

Interval BytesFrom(int64_t offset, int64_t count) {
  return {static_cast<uint64_t>(offset), static_cast<uint64_t>(offset) + count};
}

constexpr auto kRefresh = [](FileCopy& copy, Interval part) { return copy.Refresh(part); };

Status ReadInto(remote::Client& client, int fd, Interval bytes, std::byte* to) {
  for (uint64_t done = 0; done < bytes.size();) {
    const remote::Reply read =
        TRY(client.Ask({.op = Op::kRead,
                        .options = remote::kAtOffset,
                        .fd = fd,
                        .offset = static_cast<int64_t>(bytes.begin + done),
                        .output = to + done,
                        .output_room = std::min(bytes.size() - done, remote::kSlotDataBytes)}));
    if (read.value == 0) break;
    done += read.value;
  }
  return {};
}

// A file in memory with these bytes, to which MADV_DONTNEED can take a private mapping back.
Result<UniqueFd> Snapshot(remote::Client& client, int fd, Interval pages) {
  struct stat status = {};
  TRY(client.Ask(
      {.op = Op::kStatFile, .fd = fd, .output = &status, .output_room = sizeof(status)}));
  const Interval stored = pages.Within({0, static_cast<uint64_t>(status.st_size)});
  TRY(FileCopy::CheckFits(stored));
  UniqueFd file(memfd_create("mssdfs-private", MFD_CLOEXEC));
  if (!file.valid() || ftruncate(file.get(), static_cast<off_t>(stored.size())) != 0)
    return Error{errno};
  if (stored.empty()) return file;
  const Mapping window = TRY(Mapping::OfFile(file.get(), 0, AlignUp(stored.size(), kPageBytes),
                                             PROT_READ | PROT_WRITE, MAP_SHARED));
  TRY(ReadInto(client, fd, stored, window.data()));
  return file;
}

}  // namespace

void ServedMappings::DropUnused() {
  std::set<InodeNumber> mapped;
  std::set<InodeNumber> writable;
  for (const UserMapping& entry : table_.all()) {
    mapped.insert(entry.inode);
    if ((entry.protection & PROT_WRITE) != 0) writable.insert(entry.inode);
  }
  std::erase_if(copies_, [&](const auto& copy) { return !mapped.contains(copy.first); });
  for (const auto& [inode, copy] : copies_) {
    if (!writable.contains(inode)) copy->EndStores();
  }
  any_ = !copies_.empty();
}

Status ServedMappings::WriteBackLocked(Interval addresses) {
  for (const UserMapping& part : table_.Within(addresses)) {
    TRY(copies_[part.inode]->WriteBack(part.pages()));
  }
  return {};
}

Status ServedMappings::OverwriteLocked(Interval addresses, FunctionRef<Status()> replace) {
  TRY(table_.MakeRoom());
  TRY(WriteBackLocked(addresses));
  TRY(replace());
  table_.Erase(addresses);
  return {};
}

Status ServedMappings::Overwrite(Interval addresses, FunctionRef<Status()> replace) {
  const std::lock_guard lock(mutex_);
  TRY(OverwriteLocked(addresses, replace));
  DropUnused();
  return {};
}

Result<void*> ServedMappings::MapLocked(UserMappings::Place place, UserMapping entry, int fd) {
  const Interval pages{entry.offset, entry.offset + place.bytes};
  if (entry.shared && !copies_.contains(entry.inode)) {
    copies_.emplace(entry.inode, TRY(FileCopy::Make(client_)));
  }
  UniqueFd snapshot;
  if (entry.shared) {
    FileCopy* copy = copies_[entry.inode].get();
    TRY(copy->Hold(fd, entry.may_write));
    TRY(copy->Cover(pages));
    if ((entry.protection & PROT_WRITE) != 0) TRY(copy->AllowStores(fd));
    TRY(copy->Refresh(pages));
  } else {
    // It starts from what this process's shared mappings show.
    for (const UserMapping& other : table_.all()) {
      if (other.inode == entry.inode)
        TRY(copies_[other.inode]->WriteBack(other.pages().Within(pages)));
    }
    snapshot = TRY(Snapshot(client_, fd, pages));
  }

  void* start = nullptr;
  const bool replaces = (place.flags & MAP_FIXED) != 0;
  TRY(OverwriteLocked(AddressesOf(place.address, replaces ? place.bytes : 0), [&] {
    start = mmap(place.address, place.bytes, PROT_NONE,
                 place.flags | MAP_PRIVATE | (entry.shared ? MAP_ANONYMOUS : 0), snapshot.get(), 0);
    return start == MAP_FAILED ? Error{errno} : Status();
  }));
  Status shown = entry.shared ? copies_[entry.inode]->ShowAt(start, pages) : Status();
  if (shown.ok()) shown = KernelStatus(mprotect(start, place.bytes, entry.protection));
  if (!shown.ok()) munmap(start, place.bytes);
  TRY(shown);
  entry.addresses = AddressesOf(start, place.bytes);
  if (entry.shared) table_.Put(entry);
  return start;
}

Result<void*> ServedMappings::Map(UserMappings::Place place, UserMapping entry, int fd) {
  const std::lock_guard lock(mutex_);
  // First, so that another thread's write cannot slip between the copying and this.
  any_ = true;
  const Result<void*> start = MapLocked(place, entry, fd);
  DropUnused();
  return start;
}

Status ServedMappings::Unmap(Interval addresses) {
  return Overwrite(addresses,
                   [&] { return KernelStatus(munmap(StartOf(addresses), addresses.size())); });
}

Status ServedMappings::Sync(Interval addresses, int flags) {
  const std::lock_guard lock(mutex_);
  for (const UserMapping& part : table_.Within(addresses)) {
    TRY(copies_[part.inode]->WriteBack(part.pages()));
    TRY(copies_[part.inode]->Refresh(part.pages()));
  }
  // For whatever else lies there, and for the error if that is a gap.
  return KernelStatus(msync(StartOf(addresses), addresses.size(), flags));
}

Status ServedMappings::ProtectLocked(Interval addresses, int protection) {
  for (UserMapping part : table_.Within(addresses)) {
    if ((protection & ~part.protection & PROT_WRITE) == 0) continue;
    if (!part.may_write) return Error{EACCES, "the file was not open for writing"};
    TRY(table_.MakeRoom());
    TRY(copies_[part.inode]->AllowStores(std::nullopt));
    // What is stored may be worked out from what the mapping shows.
    TRY(copies_[part.inode]->Refresh(part.pages()));
    part.protection |= PROT_WRITE;
    table_.Put(part);
  }
  return KernelStatus(mprotect(StartOf(addresses), addresses.size(), protection));
}

Status ServedMappings::Protect(Interval addresses, int protection) {
  const std::lock_guard lock(mutex_);
  const Status changed = ProtectLocked(addresses, protection);
  if (!changed.ok()) DropUnused();
  return changed;
}

Status ServedMappings::Remove(Interval addresses) {
  const std::lock_guard lock(mutex_);
  for (const UserMapping& part : table_.Within(addresses)) {
    if (!part.may_write) return Error{EACCES, "the file was not open for writing"};
    TRY(copies_[part.inode]->Punch(part.pages()));
  }
  return KernelStatus(madvise(StartOf(addresses), addresses.size(), MADV_REMOVE));
}

// The kernel moves the addresses, and they go on showing the copy.
Result<void*> ServedMappings::Remap(Interval old, uint64_t new_bytes, int flags,
                                    void* new_address) {
  const std::lock_guard lock(mutex_);
  const std::vector<UserMapping> first = table_.Within({old.begin, old.begin + kPageBytes});
  if (first.empty()) return Error{EFAULT};
  UserMapping entry = first.front();
  for (const UserMapping& part : table_.Within(old)) entry.protection |= part.protection;
  FileCopy& copy = *copies_[entry.inode];
  TRY(copy.Cover({entry.offset, entry.offset + new_bytes}));
  TRY(copy.Refresh({entry.offset + old.size(), entry.offset + new_bytes}));
  TRY(WriteBackLocked({old.begin + new_bytes, old.end}));
  void* start = nullptr;
  TRY(OverwriteLocked(AddressesOf(new_address, (flags & MREMAP_FIXED) != 0 ? new_bytes : 0), [&] {
    start = mremap(StartOf(old), old.size(), new_bytes, flags, new_address);
    return start == MAP_FAILED ? Error{errno} : Status();
  }));
  if ((flags & MREMAP_DONTUNMAP) == 0 && !old.empty()) table_.Erase(old);
  entry.addresses = AddressesOf(start, new_bytes);
  table_.Put(entry);
  DropUnused();
  return start;
}

Status ServedMappings::SyncAll() {
  const std::lock_guard lock(mutex_);
  return WriteBackLocked(kEverything);
}

Status ServedMappings::UnmapAll() {
  const std::lock_guard lock(mutex_);
  const Status written = WriteBackLocked(kEverything);
  for (const UserMapping& entry : table_.all()) munmap(entry.start(), entry.addresses.size());
  table_.Erase(kEverything);
  DropUnused();
  return written;
}

Status ServedMappings::ForMapped(uint32_t inode, Interval bytes, Visit visit) {
  const std::lock_guard lock(mutex_);
  return ForMappedLocked(InodeNumber{inode}, bytes, visit);
}

Status ServedMappings::ForMappedLocked(InodeNumber inode, Interval bytes, Visit visit) {
  const auto copy = copies_.find(inode);
  if (copy == copies_.end()) return {};
  for (const UserMapping& entry : table_.all()) {
    const Interval part = entry.pages().Within(bytes);
    if (entry.inode == copy->first && !part.empty()) TRY(visit(*copy->second, part));
  }
  return {};
}

Status ServedMappings::WriteBack(uint32_t inode) {
  return ForMapped(inode, kEverything,
                   [](FileCopy& copy, Interval part) { return copy.WriteBack(part); });
}

Status ServedMappings::Refresh(uint32_t inode) { return ForMapped(inode, kEverything, kRefresh); }

// The locks on SQLite's WAL index also guard the database, of which it may have a mapping too.
Status ServedMappings::RefreshForLock(uint32_t inode) {
  const std::lock_guard lock(mutex_);
  const auto locked = copies_.find(InodeNumber{inode});
  if (locked == copies_.end()) return {};
  TRY(ForMappedLocked(locked->first, kEverything, kRefresh));
  if (!locked->second->is_wal_index()) return {};
  for (const auto& [other, copy] : copies_) {
    if (!copy->is_wal_index() && TRY(copy->TakeNews()))
      TRY(ForMappedLocked(other, kEverything, kRefresh));
  }
  return {};
}

Status ServedMappings::Follow(const remote::Request& request, const remote::Reply& reply) {
  const auto clear = [&](uint32_t inode, Interval bytes) {
    return ForMapped(inode, bytes, [](FileCopy& copy, Interval part) {
      copy.Clear(part);
      return Status();
    });
  };
  if (request.op == Op::kWrite || request.op == Op::kResize || request.op == Op::kAllocate) {
    const std::lock_guard lock(mutex_);
    const auto copy = copies_.find(InodeNumber{reply.inode});
    if (copy != copies_.end()) copy->second->NoteOwnChange(reply.version);
  }
  const Interval moved = BytesFrom(static_cast<int64_t>(reply.offset), reply.value);
  switch (request.op) {
    case Op::kRead:
      return ForMapped(reply.inode, moved, [&](FileCopy& copy, Interval part) {
        copy.AddStores(part, static_cast<std::byte*>(request.output) + (part.begin - moved.begin));
        return Status();
      });
    case Op::kWrite:
      return ForMapped(reply.inode, moved, [&](FileCopy& copy, Interval part) {
        copy.NoteWritten(part,
                         static_cast<const std::byte*>(request.input) + (part.begin - moved.begin));
        return Status();
      });
    case Op::kSync:
      return WriteBack(reply.inode);
    case Op::kResize:
    case Op::kTruncate:
      return clear(reply.inode, {static_cast<uint64_t>(request.length), UINT64_MAX});
    case Op::kOpen:
    case Op::kReopen:
    case Op::kOpenById:
      return (request.flags & (O_TRUNC | O_PATH)) == O_TRUNC ? clear(reply.inode, kEverything)
                                                             : Status();
    case Op::kAllocate:
      if ((request.flags & ~FALLOC_FL_KEEP_SIZE) == 0) return {};
      return clear(reply.inode, BytesFrom(request.offset, request.length));
    case Op::kSwapRange:
      TRY(Refresh(reply.inode));
      return Refresh(reply.other_inode);
    default:
      return {};
  }
}

}  // namespace mssdfs::served
