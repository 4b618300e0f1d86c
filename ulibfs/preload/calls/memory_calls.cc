// Mapping files of the volume.
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include <algorithm>
#include <atomic>
#include <span>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/call_numbers.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/findings.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/process/program_file.h"
#include "ulibfs/preload/process/spawn.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

std::atomic<bool> file_was_mapped;

// Allocators make these calls with their locks held, so all that they meet here is this.
bool IsMapped(const void* address, size_t length) {
  return file_was_mapped.load(std::memory_order_acquire) &&
         library.private_is_mapped(library.volume, address, length);
}

template <auto kFunction, size_t... kIndex>
long Change(const Call& call) {
  return IsMapped(call[0], call[1]) ? Volume(library.*kFunction, call[kIndex]...) : kToKernel;
}

// Another route may be in the way of a mapping, and the program would print only "busy".
long Explained(long result) {
  if (result != -EBUSY) return result;
  const Inside inside;
  Complain(library.last_error());
  return result;
}

long Protect(const Call& call) { return Explained(Change<&Library::mprotect, 0, 1, 2>(call)); }

long Remap(const Call& call) {
  const bool replaces = (int{call[3]} & MREMAP_FIXED) != 0 && IsMapped(call[4], call[2]);
  if (!replaces && !IsMapped(call[0], std::max(size_t{call[1]}, size_t{1}))) return kToKernel;
  return Volume(library.mremap, call[0], call[1], call[2], call[3], call[4]);
}

// A descriptor may have come from another process, whose mappings of the file are the library's.
long MapKernelsFile(const Call& call) {
  const int fd = call[4];
  const bool writable = (Kernel(SYS_fcntl, fd, F_GETFL) & O_ACCMODE) == O_RDWR;
  Token token{};
  if (Kernel(SYS_ioctl, fd, writable ? mount_link::kClaimToWrite : mount_link::kClaimToRead, 0) !=
          -EBUSY ||
      Kernel(SYS_ioctl, fd, mount_link::kOffer, &token) != 0 || Mount() != 0) {
    return kToKernel;
  }
  const TemporaryFile file(Ask("mmap", request::Accept{token}));
  OR_FAIL(file.get());
  file_was_mapped = true;
  return Explained(Volume(library.mmap, call[0], call[1], call[2], call[3], file.get(), call[5]));
}

long Map(const Call& call) {
  const int flags = call[3];
  const bool anonymous = (flags & MAP_ANONYMOUS) != 0;
  if (!anonymous && OnVolume(call[4])) {
    const int file = static_cast<int>(OR_FAIL(FileOf(call[4])));
    file_was_mapped = true;
    return Explained(Volume(library.mmap, call[0], call[1], call[2], flags, file, call[5]));
  }
  if (!anonymous && (flags & MAP_TYPE) != MAP_PRIVATE && settings.has_mount() &&
      IsOnMount(call[4])) {
    if (const long mapped = MapKernelsFile(call); mapped != kToKernel) return mapped;
  }
  if ((flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) != MAP_FIXED || !IsMapped(call[0], call[1]))
    return kToKernel;
  if (anonymous) return Volume(library.mmap, call[0], call[1], call[2], flags, -1, call[5]);
  // A file of the host is mapped elsewhere first, so that a failure changes nothing.
  const long elsewhere = OR_FAIL(Kernel(SYS_mmap, nullptr, call.words[1], call.words[2],
                                        flags & ~MAP_FIXED, call.words[4], call.words[5]));
  const long moved = Volume(library.mremap, Argument{elsewhere}, call[1], call[1],
                            MREMAP_MAYMOVE | MREMAP_FIXED, call[0]);
  if (moved < 0) Kernel(SYS_munmap, elsewhere, call.words[1]);
  return moved;
}

bool ShowsFile(const iovec& part) {
  const size_t within = reinterpret_cast<uintptr_t>(part.iov_base) % getpagesize();
  return IsMapped(static_cast<char*>(part.iov_base) - within, within + part.iov_len);
}

// A pipe keeps the very pages that it is given, which may be another file's when it is read. So it
// gets a copy, of as much as it can hold.
long SpliceMemory(const Call& call) {
  const iovec* const first = call[1];
  const size_t count = call[2];
  if (!file_was_mapped || first == nullptr || count > UIO_MAXIOV) return kToKernel;
  const std::span parts(first, count);
  if (std::ranges::none_of(parts, ShowsFile)) return kToKernel;
  const long room = Kernel(SYS_fcntl, call.words[0], F_GETPIPE_SZ);
  if (room < 0 || (Kernel(SYS_fcntl, call.words[0], F_GETFL) & O_ACCMODE) == O_RDONLY)
    return kToKernel;
  char* const copy = Argument{OR_FAIL(
      Kernel(SYS_mmap, nullptr, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))};
  const auto unmap = [=] { Kernel(SYS_munmap, copy, room); };
  const OnUnwind unwound(unmap);
  iovec copied{copy, 0};
  for (const iovec& part : parts) {
    const size_t bytes = std::min(part.iov_len, room - copied.iov_len);
    std::copy_n(static_cast<const char*>(part.iov_base), bytes, copy + copied.iov_len);
    copied.iov_len += bytes;
  }
  const long spliced = WaitInKernel(SYS_vmsplice, {call.words[0], Word(&copied), 1, call.words[3]});
  unmap();
  return spliced;
}

bool ComesFromDynamicLinker(const Call& call) {
  dl_find_object object{};
  return call.caller != nullptr && _dl_find_object(const_cast<char*>(call.caller), &object) == 0 &&
         std::string_view(object.dlfo_link_map->l_name).ends_with("/ld-linux-x86-64.so.2");
}

// A library that is loaded now may make system calls of its own.
long MapAndScan(const Call& call) {
  const int fd = call[4];
  const bool loads_code = (int{call[2]} & PROT_EXEC) != 0 && (int{call[3]} & MAP_ANONYMOUS) == 0;
  long address = Map(call);
  if (!loads_code || HasSteppedAside() || !ComesFromDynamicLinker(call)) return address;
  if (address == kToKernel) address = call.AskKernel();
  OR_FAIL(address);
  // The scanner needs a file of the kernel's.
  const bool copied = OnVolume(fd) && (!settings.has_mount() || MakeReal(fd) != 0);
  Finding finding{};
  if (copied) {
    ProgramFile library_file;
    const ShortText link("/proc/self/fd/", fd);
    Route route(AT_FDCWD, link.c_str(), Follow::kYes);
    const long copy = library_file.Open(route, R_OK) == 0 ? library_file.Copy("library") : -1;
    finding = PatchMapped(static_cast<int>(copy), Argument{address}, call[1], call[5]);
    Kernel(SYS_close, copy);
  } else {
    finding = PatchMapped(fd, Argument{address}, call[1], call[5]);
  }
  ActOn(finding, Moment::kLater);
  return address;
}

}  // namespace

void SaveMappings() {
  if (file_was_mapped && !IsSpawnedChild() && Ask("msync", request::SyncMappings{}) != 0) {
    const Inside inside;
    Complain("stores to a mapped file are lost: ", library.last_error());
  }
}

void ServeMemoryCalls() {
  Serve({SYS_mmap}, MapAndScan);
  Serve({SYS_mremap}, Remap);
  Serve({SYS_munmap}, Change<&Library::munmap, 0, 1>);
  Serve({SYS_msync}, Change<&Library::msync, 0, 1, 2>);
  Serve({SYS_mprotect}, Protect);
  Serve({SYS_vmsplice}, SpliceMemory);
  Serve({SYS_madvise}, Change<&Library::madvise, 0, 1, 2>);
  // These would reach past the library to other files' pages, or keep it from unmapping them.
  Serve({SYS_remap_file_pages, SYS_pkey_mprotect, kMseal},
        [](const Call& call) { return IsMapped(call[0], call[1]) ? -EINVAL : kToKernel; });
}

}  // namespace mssdfs::preload
