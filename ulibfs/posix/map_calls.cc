// The C API: mapping files.
#include <sys/mman.h>
#include <ulibfs/ulibfs.h>

#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/posix/call.h"
#include "ulibfs/posix/graft.h"
#include "ulibfs/posix/served_mount.h"

namespace mssdfs {
namespace {

constexpr uint64_t kAddressSpace = uint64_t{1} << 56;
constexpr int kAccess = PROT_READ | PROT_WRITE | PROT_EXEC;

// Whether these are whole pages, of which some show a file. The kernel answers for anything else.
bool Concerns(const auto& mount, const void* address, size_t length) {
  return PageAligned(address) && length != 0 && length < kAddressSpace &&
         mount.mappings.Overlaps(AddressesOf(address, length));
}

Status CheckMapFlags(int flags) {
  const int type = flags & MAP_TYPE;
  if (type != MAP_SHARED && type != MAP_PRIVATE && type != MAP_SHARED_VALIDATE) {
    return Error{EINVAL, "the mapping must be shared or private"};
  }
  if ((flags & (MAP_HUGETLB | MAP_GROWSDOWN)) != 0) return Error{EINVAL};
  constexpr int kKnown = MAP_TYPE | MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT | MAP_DENYWRITE |
                         MAP_EXECUTABLE | MAP_LOCKED | MAP_NORESERVE | MAP_POPULATE | MAP_NONBLOCK |
                         MAP_STACK;
  // MAP_SYNC is among the others: flushing cache lines is not enough for a page on flash.
  return type == MAP_SHARED_VALIDATE && (flags & ~kKnown) != 0 ? Error{EOPNOTSUPP} : Status();
}

constexpr Error kUnaligned{EINVAL, "the offset must be a multiple of 4096"};

// Leaves in `place` only what concerns the place.
Result<UserMapping> CheckMapping(UserMappings::Place& place, int protection, const Handle& handle,
                                 bool is_directory, off_t offset) {
  if (place.bytes == 0) return Error{EINVAL, "the length is zero"};
  if (place.bytes >= kAddressSpace) return Error{ENOMEM};
  place.bytes = AlignUp(place.bytes, kPageBytes);
  if (offset < 0 || place.bytes > static_cast<uint64_t>(INT64_MAX - offset))
    return Error{EOVERFLOW};
  if ((place.flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) != 0 && !PageAligned(place.address))
    return Error{EINVAL};
  TRY(CheckMapFlags(place.flags));
  const bool shared = (place.flags & MAP_TYPE) != MAP_PRIVATE;
  if (!handle.readable()) return Error{EACCES, "the descriptor is not open for reading"};
  if (shared && (protection & PROT_WRITE) != 0 && !handle.writable())
    return Error{EACCES, "the descriptor is not open for writing"};
  if (is_directory) return Error{ENODEV};
  place.flags &= MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT;
  return UserMapping{{},
                     static_cast<uint64_t>(offset),
                     handle.inode,
                     protection & kAccess,
                     0,
                     shared,
                     handle.writable()};
}

Result<void*> MapFile(served::ServedMount& mount, UserMappings::Place place, int protection, int fd,
                      off_t offset) {
  if (offset % kPageBytes != 0) return kUnaligned;
  const remote::Reply flags =
      TRY(mount.Ask({.op = remote::Op::kControl, .fd = fd, .flags = F_GETFL}));
  const Handle handle{.inode = InodeNumber{flags.inode}, .flags = static_cast<int>(flags.value)};
  if ((handle.flags & O_PATH) != 0) return Error{EBADF, "the descriptor was opened with O_PATH"};
  struct stat status = {};
  TRY(mount.Ask(
      {.op = remote::Op::kStatFile, .fd = fd, .output = &status, .output_room = sizeof(status)}));
  const UserMapping model =
      TRY(CheckMapping(place, protection, handle, S_ISDIR(status.st_mode), offset));
  return mount.mappings.Map(place, model, fd);
}

Result<void*> MapFile(Mount& mount, UserMappings::Place place, int protection, int fd,
                      off_t offset) {
  if (offset % kPageBytes != 0) return kUnaligned;
  const Handle handle = TRY(FindHandle(mount, fd));
  const bool populate = (place.flags & (MAP_POPULATE | MAP_NONBLOCK)) == MAP_POPULATE;
  const UserMapping model =
      TRY(CheckMapping(place, protection, handle, handle.is_directory(), offset));
  void* const start =
      TRY(mount.mappings.Map(place, model, [&] { return CheckStillOpen(mount, handle); }));
  if (!populate) return start;
  if (const auto hot = mount.files.Glimpse(handle.inode); hot.ok()) {
    madvise(start, std::min(place.bytes, SubtractOrZero(hot->data_end, offset)),
            MADV_POPULATE_READ);
  }
  return start;
}

// For a call to the kernel that returns an address, and may put something new at `replaced`.
template <typename Ask>
Result<void*> AskKernel(auto& mount, void* replaced, size_t length, const Ask& ask) {
  void* start = nullptr;
  const auto run = [&] {
    start = ask();
    return start == MAP_FAILED ? Error{errno} : Status();
  };
  TRY(Concerns(mount, replaced, length)
          ? mount.mappings.Overwrite(AddressesOf(replaced, length), run)
          : run());
  return start;
}

Result<void*> Remap(auto& mount, void* address, size_t old_length, size_t new_length, int flags,
                    void* new_address) {
  const bool fixed = (flags & MREMAP_FIXED) != 0;
  if (!Concerns(mount, address, std::max<size_t>(old_length, 1))) {
    return AskKernel(mount, new_address, fixed ? new_length : 0,
                     [&] { return mremap(address, old_length, new_length, flags, new_address); });
  }
  const bool keeps_old = (flags & MREMAP_DONTUNMAP) != 0;
  if ((flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0 ||
      ((fixed || keeps_old) && (flags & MREMAP_MAYMOVE) == 0) ||
      (keeps_old && old_length != new_length) || (fixed && !PageAligned(new_address)) ||
      new_length == 0 || new_length >= kAddressSpace) {
    return Error{EINVAL};
  }
  return mount.mappings.Remap(AddressesOf(address, old_length), AlignUp(new_length, kPageBytes),
                              flags, new_address);
}

// Call, for a body that takes either kind of mount.
template <typename Return = int, typename Body>
Return CallEither(ulibfs_volume* volume, const CallName& call, const Body& body) {
  if (!call.releases) ActOnCancellation();
  const NoCancellation no_cancellation;
  return IsServed(volume) ? served::ServedCall<Return>(volume, call, body)
                          : Call<Return>(volume, call, body);
}

// Address 0 is an answer too, so these return a number until the end.
template <typename Body>
void* CallForAddress(ulibfs_volume* volume, const char* name, const Body& body) {
  const auto word = CallEither<intptr_t>(volume, {name}, [&](auto& mount) -> Result<intptr_t> {
    return reinterpret_cast<intptr_t>(TRY(body(mount)));
  });
  return reinterpret_cast<void*>(word);  // NOLINT(performance-no-int-to-ptr)
}

}  // namespace

}  // namespace mssdfs

using mssdfs::AddressesOf;
using mssdfs::CallEither;
using mssdfs::Concerns;
using mssdfs::Error;
using mssdfs::KernelStatus;
using mssdfs::Status;

void* ulibfs_mmap(ulibfs_volume* volume, void* address, size_t length, int protection, int flags,
                  int fd, off_t offset) {
  return mssdfs::CallForAddress(volume, "mmap", [&](auto& mount) {
    if ((flags & MAP_ANONYMOUS) == 0)
      return mssdfs::MapFile(mount, {address, length, flags}, protection, fd, offset);
    return mssdfs::AskKernel(mount, address, (flags & MAP_FIXED) != 0 ? length : 0,
                             [&] { return mmap(address, length, protection, flags, -1, offset); });
  });
}

void* ulibfs_mremap(ulibfs_volume* volume, void* address, size_t old_length, size_t new_length,
                    int flags, void* new_address) {
  return mssdfs::CallForAddress(volume, "mremap", [&](auto& mount) {
    return mssdfs::Remap(mount, address, old_length, new_length, flags, new_address);
  });
}

int ulibfs_munmap(ulibfs_volume* volume, void* address, size_t length) {
  return CallEither(volume, {.name = "munmap", .releases = true}, [&](auto& mount) {
    return Concerns(mount, address, length) ? mount.mappings.Unmap(AddressesOf(address, length))
                                            : KernelStatus(munmap(address, length));
  });
}

int ulibfs_msync(ulibfs_volume* volume, void* address, size_t length, int flags) {
  return CallEither(volume, {"msync"}, [&](auto& mount) -> Status {
    if (!Concerns(mount, address, length)) return KernelStatus(msync(address, length, flags));
    if ((flags & ~(MS_SYNC | MS_ASYNC | MS_INVALIDATE)) != 0 ||
        (flags & (MS_SYNC | MS_ASYNC)) == (MS_SYNC | MS_ASYNC))
      return Error{EINVAL};
    return mount.mappings.Sync(AddressesOf(address, length), flags);
  });
}

int ulibfs_mprotect(ulibfs_volume* volume, void* address, size_t length, int protection) {
  return CallEither(volume, {"mprotect"}, [&](auto& mount) -> Status {
    if (!Concerns(mount, address, length))
      return KernelStatus(mprotect(address, length, protection));
    if ((protection & ~mssdfs::kAccess) != 0) return Error{EINVAL};
    return mount.mappings.Protect(AddressesOf(address, length), protection);
  });
}

int ulibfs_madvise(ulibfs_volume* volume, void* address, size_t length, int advice) {
  return CallEither(volume, {"madvise"}, [&](auto& mount) {
    return advice == MADV_REMOVE && Concerns(mount, address, length)
               ? mount.mappings.Remove(AddressesOf(address, length))
               : KernelStatus(madvise(address, length, advice));
  });
}

bool ulibfs_graft_is_mapped(ulibfs_volume* volume, const void* address, size_t length) {
  return mssdfs::IsServed(volume)
             ? Concerns(*mssdfs::served::ServedMountOf(volume), address, length)
             : Concerns(*mssdfs::MountOf(volume), address, length);
}

int ulibfs_graft_sync_mappings(ulibfs_volume* volume) {
  return CallEither(volume, {"msync"}, [](auto& mount) { return mount.mappings.SyncAll(); });
}
