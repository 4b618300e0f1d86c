// The C API: mapping files.
#include <sys/mman.h>
#include <ulibfs/ulibfs.h>

#include "ulibfs/data/bounce_buffer.h"
#include "ulibfs/posix/call.h"
#include "ulibfs/posix/graft.h"

namespace mssdfs {
namespace {

constexpr uint64_t kAddressSpace = uint64_t{1} << 56;
constexpr int kAccess = PROT_READ | PROT_WRITE | PROT_EXEC;

// Whether these are whole pages, of which some show a file. The kernel answers for anything else.
bool Concerns(const Mount& mount, const void* address, size_t length) {
  return PageAligned(address) && length != 0 && length < kAddressSpace &&
         mount.mappings.Overlaps(AddressesOf(address, length));
}

Status CheckFlags(int flags) {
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

Result<void*> MapFile(Mount& mount, UserMappings::Place place, int protection, int fd,
                      off_t offset) {
  if (offset % kPageBytes != 0) return Error{EINVAL, "the offset must be a multiple of 4096"};
  const Handle handle = TRY(FindHandle(mount, fd));
  if (place.bytes == 0) return Error{EINVAL, "the length is zero"};
  if (place.bytes >= kAddressSpace) return Error{ENOMEM};
  place.bytes = AlignUp(place.bytes, kPageBytes);
  if (offset < 0 || place.bytes > static_cast<uint64_t>(INT64_MAX - offset))
    return Error{EOVERFLOW};
  if ((place.flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) != 0 && !PageAligned(place.address))
    return Error{EINVAL};
  TRY(CheckFlags(place.flags));
  const bool shared = (place.flags & MAP_TYPE) != MAP_PRIVATE;
  if (!handle.readable()) return Error{EACCES, "the descriptor is not open for reading"};
  if (shared && (protection & PROT_WRITE) != 0 && !handle.writable())
    return Error{EACCES, "the descriptor is not open for writing"};
  if (handle.is_directory()) return Error{ENODEV};
  const bool populate = (place.flags & (MAP_POPULATE | MAP_NONBLOCK)) == MAP_POPULATE;
  place.flags &= MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT;
  const UserMapping model{{},
                          static_cast<uint64_t>(offset),
                          handle.inode,
                          protection & kAccess,
                          0,
                          shared,
                          handle.writable()};
  void* const start =
      TRY(mount.mappings.Map(place, model, [&] { return CheckStillOpen(mount, handle); }));
  if (const auto hot = mount.files.Glimpse(handle.inode); populate && hot.ok()) {
    madvise(start, std::min(place.bytes, SubtractOrZero(hot->data_end, offset)),
            MADV_POPULATE_READ);
  }
  return start;
}

// For a call to the kernel that returns an address, and may put something new at `replaced`.
template <typename Ask>
Result<void*> AskKernel(Mount& mount, void* replaced, size_t length, const Ask& ask) {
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

Result<void*> Remap(Mount& mount, void* address, size_t old_length, size_t new_length, int flags,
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

// Address 0 is an answer too, so these return a number until the end.
template <typename Body>
void* CallForAddress(ulibfs_volume* volume, const char* name, const Body& body) {
  const auto word = Call<intptr_t>(volume, {name}, [&](Mount& mount) -> Result<intptr_t> {
    return reinterpret_cast<intptr_t>(TRY(body(mount)));
  });
  return reinterpret_cast<void*>(word);  // NOLINT(performance-no-int-to-ptr)
}

}  // namespace

}  // namespace mssdfs

using mssdfs::AddressesOf;
using mssdfs::Call;
using mssdfs::Concerns;
using mssdfs::Error;
using mssdfs::KernelStatus;
using mssdfs::Mount;
using mssdfs::Status;

void* ulibfs_mmap(ulibfs_volume* volume, void* address, size_t length, int protection, int flags,
                  int fd, off_t offset) {
  return mssdfs::CallForAddress(volume, "mmap", [&](Mount& mount) {
    if ((flags & MAP_ANONYMOUS) == 0)
      return mssdfs::MapFile(mount, {address, length, flags}, protection, fd, offset);
    return mssdfs::AskKernel(mount, address, (flags & MAP_FIXED) != 0 ? length : 0,
                             [&] { return mmap(address, length, protection, flags, -1, offset); });
  });
}

void* ulibfs_mremap(ulibfs_volume* volume, void* address, size_t old_length, size_t new_length,
                    int flags, void* new_address) {
  return mssdfs::CallForAddress(volume, "mremap", [&](Mount& mount) {
    return mssdfs::Remap(mount, address, old_length, new_length, flags, new_address);
  });
}

int ulibfs_munmap(ulibfs_volume* volume, void* address, size_t length) {
  return Call(volume, {"munmap"}, [&](Mount& mount) {
    return Concerns(mount, address, length) ? mount.mappings.Unmap(AddressesOf(address, length))
                                            : KernelStatus(munmap(address, length));
  });
}

int ulibfs_msync(ulibfs_volume* volume, void* address, size_t length, int flags) {
  return Call(volume, {"msync"}, [&](Mount& mount) -> Status {
    if (!Concerns(mount, address, length)) return KernelStatus(msync(address, length, flags));
    if ((flags & ~(MS_SYNC | MS_ASYNC | MS_INVALIDATE)) != 0 ||
        (flags & (MS_SYNC | MS_ASYNC)) == (MS_SYNC | MS_ASYNC))
      return Error{EINVAL};
    return mount.mappings.Sync(AddressesOf(address, length), flags);
  });
}

int ulibfs_mprotect(ulibfs_volume* volume, void* address, size_t length, int protection) {
  return Call(volume, {"mprotect"}, [&](Mount& mount) -> Status {
    if (!Concerns(mount, address, length))
      return KernelStatus(mprotect(address, length, protection));
    if ((protection & ~mssdfs::kAccess) != 0) return Error{EINVAL};
    return mount.mappings.Protect(AddressesOf(address, length), protection);
  });
}

int ulibfs_madvise(ulibfs_volume* volume, void* address, size_t length, int advice) {
  return Call(volume, {"madvise"}, [&](Mount& mount) {
    return advice == MADV_REMOVE && Concerns(mount, address, length)
               ? mount.mappings.Remove(AddressesOf(address, length))
               : KernelStatus(madvise(address, length, advice));
  });
}

bool ulibfs_graft_is_mapped(ulibfs_volume* volume, const void* address, size_t length) {
  return Concerns(*mssdfs::MountOf(volume), address, length);
}

int ulibfs_graft_sync_mappings(ulibfs_volume* volume) {
  return Call(volume, {"msync"}, [](Mount& mount) { return mount.mappings.SyncAll(); });
}
