#include "ulibfs/posix/mapped_files.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <vector>

#include "ulibfs/base/pins.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/data/mapped/mapped_sync.h"
#include "ulibfs/posix/call.h"

namespace mssdfs {
namespace {

// Runs work(file) if the file has regions, which keep it from being deleted.
template <typename Work>
Status IfMapped(Mount& mount, InodeNumber inode, const Work& work) {
  if (!mount.regions.MayHave(inode)) return {};
  if (const Transaction locked = TRY(mount.storage.journal.Begin());
      mount.regions.Find(inode, kWholeFile) == nullptr)
    return {};
  return mount.files.WithFile(inode, [&](const File& file) {
    return mount.regions.Find(inode, kWholeFile) != nullptr ? work(file) : Status();
  });
}

// A file in memory, so that the kernel gives a private mapping of it all of its usual meaning.
UniqueFd MakeSnapshotFile(uint64_t bytes) {
  rlimit limit{};
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur < bytes) return {};
  UniqueFd snapshot(memfd_create("mssdfs", MFD_CLOEXEC));
  if (snapshot.valid() && ftruncate(snapshot.get(), static_cast<off_t>(bytes)) != 0) return {};
  return snapshot;
}

}  // namespace

Status SaveStores(Mount& mount, InodeNumber inode, Interval bytes) {
  while (!bytes.empty() && mount.regions.MayHaveWritableShadows(inode)) {
    uint64_t reached = bytes.end;
    const auto save = [&](const File& file) -> Status {
      reached = TRY(SaveShadows(file, bytes));
      return {};
    };
    TRY(RetryWhenFull(
        mount, [&] { return IfMapped(mount, inode, save); }, kSavedAtOnce));
    bytes.begin = reached;
  }
  return {};
}

Status SyncStores(Mount& mount, InodeNumber inode, Interval bytes) {
  TRY(SaveStores(mount, inode, bytes));
  return IfMapped(mount, inode, [bytes](const File& file) { return FlushDirect(file, bytes); });
}

Status SyncLastStores(Mount& mount, InodeNumber inode, Interval bytes) {
  {
    const Transaction locked = TRY(mount.storage.journal.Begin());
    if (mount.regions.Find(inode, bytes) == nullptr) return {};
    if (TRY(mount.storage.LoadInode(inode)).cold.links == 0 &&
        !mount.open_files.HasOpenFile(locked, inode))
      return {};
  }
  return SyncStores(mount, inode, bytes);
}

Status KeepIfPinned(Mount& mount, InodeNumber inode, Interval pages, uint64_t disk_reads) {
  // The driver sees pins for itself, and a shadow's pages are always detached when it ends.
  if (mount.storage.memory.shows_addresses()) return {};
  if (const Transaction locked = TRY(mount.storage.journal.Begin());
      mount.regions.Find(inode, pages, [](const Region& found) { return found.direct(); }) ==
      nullptr)
    return {};
  if (DiskReadsStarted() == disk_reads && !MayHavePinnedMemory()) return {};
  return IfMapped(mount, inode, [pages](const File& file) { return KeepPinnedPages(file, pages); });
}

Status ReleaseMapped(Mount& mount, InodeNumber inode, Interval pages,
                     FunctionRef<bool(Interval)> needed) {
  TRY(IfMapped(mount, inode,
               [&](const File& file) { return ReleaseRegions(file, pages, needed); }));
  return mount.Settle(inode);
}

Status SyncAllStores(Mount& mount) {
  std::vector<std::pair<InodeNumber, Interval>> writable;
  mount.regions.ForEach(TRY(mount.storage.journal.Begin()), [&](const Region& region) {
    if (__atomic_load_n(&region.writable, __ATOMIC_RELAXED))
      writable.emplace_back(region.inode, region.bytes);
  });
  for (const auto& [inode, bytes] : writable) TRY(SyncStores(mount, inode, bytes));
  return mount.storage.memory.persistence().Health();
}

Status EndAbandonedRegions(Mount& mount) {
  std::vector<std::pair<InodeNumber, Interval>> abandoned;
  mount.regions.ForEach(TRY(mount.storage.journal.Begin()), [&](Region& region) {
    if (std::exchange(region.bereaved, false) || !region.held())
      abandoned.emplace_back(region.inode, region.bytes);
  });
  for (const auto& [inode, bytes] : abandoned) {
    // Nobody asked for these stores to be durable, and nobody is left to be told.
    Ignore(SyncLastStores(mount, inode, bytes));
    // Another process may get there first, and delete the file.
    Ignore(IfMapped(mount, inode,
                    [pages = bytes](const File& file) { return EndUnheldRegions(file, pages); }));
    TRY(mount.Settle(inode));
  }
  return {};
}

Status MapCopy(const File& file, Interval pages, std::byte* to, int protection) {
  const Interval inside = pages.Within({0, AlignUp(file.hot().size(), kPageBytes)});
  const UniqueFd snapshot = MakeSnapshotFile(inside.size());
  constexpr int kFlags = MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE;
  if (!snapshot.valid()) {
    Mapping copy = TRY(Mapping::OfZeros(pages.size()));
    TRY(CopyStored(file, inside, copy.data()));
    if (mprotect(copy.data(), pages.size(), protection) != 0 ||
        mremap(copy.data(), pages.size(), pages.size(), MREMAP_MAYMOVE | MREMAP_FIXED, to) ==
            MAP_FAILED) {
      return Error{errno};
    }
    copy.Release();
    return {};
  }
  if (!inside.empty()) {
    const Mapping copy =
        TRY(Mapping::OfFile(snapshot.get(), 0, inside.size(), PROT_READ | PROT_WRITE, MAP_SHARED));
    TRY(CopyStored(file, inside, copy.data()));
  }
  return mmap(to, pages.size(), protection, kFlags, snapshot.get(), 0) == MAP_FAILED ? Error{errno}
                                                                                     : Status();
}

}  // namespace mssdfs
