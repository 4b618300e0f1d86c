#include "ulibfs/engine/region_pager.h"

#include "ulibfs/base/pins.h"
#include "ulibfs/data/mapped/mapped_hold.h"
#include "ulibfs/data/mapped/mapped_sync.h"
#include "ulibfs/data/resize.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {

Status RegionPager::IfMapped(InodeNumber inode, FunctionRef<Status(const File&)> work) {
  if (!regions_.Has(inode, kWholeFile)) return {};
  return files_.WithFile(inode, [&](const File& file) {
    return regions_.Find(file, kWholeFile) != nullptr ? work(file) : Status();
  });
}

Status RegionPager::SaveStores(InodeNumber inode, Interval bytes) {
  while (!bytes.empty() && regions_.MayHaveWritableShadows(inode)) {
    uint64_t reached = bytes.end;
    const auto save = [&](const File& file) -> Status {
      reached = TRY(SaveShadows(file, bytes));
      return {};
    };
    TRY(reclaimer_.RetryWhenFull([&] { return IfMapped(inode, save); }, kSavedAtOnce));
    bytes.begin = reached;
  }
  return {};
}

Status RegionPager::SyncStores(InodeNumber inode, Interval bytes) {
  TRY(SaveStores(inode, bytes));
  return IfMapped(inode, [bytes](const File& file) { return FlushDirect(file, bytes); });
}

Status RegionPager::SyncLastStores(InodeNumber inode, Interval bytes) {
  {
    // The transaction keeps the inode from being deleted while it is read.
    Transaction reading(storage_.journals());
    TRY(reading.LockInode(inode));
    if (!regions_.Has(inode, bytes)) return {};
    if (TRY(storage_.inodes().Load(inode)).cold.links == 0 && !open_files_.HasOpenFile(inode))
      return {};
  }
  return SyncStores(inode, bytes);
}

Status RegionPager::SyncAllStores() {
  std::vector<std::pair<InodeNumber, Interval>> writable;
  regions_.ForEachOfAll([&](const Region& region) {
    if (__atomic_load_n(&region.writable, __ATOMIC_RELAXED))
      writable.emplace_back(region.inode, region.bytes);
  });
  for (const auto& [inode, bytes] : writable) TRY(SyncStores(inode, bytes));
  return {};
}

Status RegionPager::EndAbandonedRegions() {
  std::vector<std::pair<InodeNumber, Interval>> abandoned;
  regions_.ForEachOfAll([&](Region& region) {
    if (std::exchange(region.holder_died, false) || region.holders.empty())
      abandoned.emplace_back(region.inode, region.bytes);
  });
  Status status;
  for (const auto& [inode, bytes] : abandoned) {
    if (status.ok()) status = EndAbandoned(inode, bytes);
    if (status.ok()) continue;
    // What this has not finished is left for the next attempt.
    regions_.ForEachOfAll(
        [&, file = inode](Region& region) { region.holder_died |= region.inode == file; });
  }
  return status;
}

Status RegionPager::EndAbandoned(InodeNumber inode, Interval bytes) {
  // Nobody asked for these stores to be durable, and nobody is left to be told of a failure.
  if (SyncLastStores(inode, bytes).code() == kLockBusy.code) return kLockBusy;
  // Another process may get there first, and delete the file.
  const auto still_needed = [](Interval /*pages*/) { return true; };
  const Status released =
      IfMapped(inode, [&](const File& file) { return ReleaseRegions(file, bytes, still_needed); });
  return released.code() == kLockBusy.code ? released : reclaimer_.SettleOrPutOff(inode);
}

Result<Pager::OpenFile> RegionPager::Describe(int fd) {
  const Handle handle = TRY(descriptors_.Find(fd));
  const Result<InodeHot> hot = files_.PeekHot(handle.inode);
  return OpenFile{handle.inode, handle.access(), handle.is_directory(),
                  hot.ok() ? hot->data_end : 0};
}

Status RegionPager::CheckStillOpen(int fd, InodeNumber inode) const {
  if (fd == kMapped) return {};
  const Result<Handle> handle = descriptors_.Find(fd);
  return handle.ok() && handle->inode == inode ? Status() : kStartOver;
}

// Nothing tells when a direct page is stored to, so a file is stamped whenever that may happen.
Status RegionPager::Hold(FileMapping& entry, int fd, uint64_t /*shown*/) {
  if (!entry.shared) TRY(SaveStores(entry.inode, entry.pages()));
  return files_.WithFile(entry.inode, [&](const File& file) -> Status {
    TRY(CheckStillOpen(fd, entry.inode));
    if (mounts_.Conflicts(entry.inode, entry.writable())) return kCachedElsewhere;
    TRY(HoldRegions(file, {entry.pages(), entry.writable()}));
    if (!entry.writable() || entry.has_been_writable) return {};
    TRY(file.CommitInPlace());
    entry.first_writable = {file.hot().modified, DiskReadsStarted()};
    return {};
  });
}

Status RegionPager::Show(const FileMapping& entry) {
  return files_.WithFile(entry.inode, [&](const File& file) {
    return ShowRegions(file, entry.pages(), entry.start());
  });
}

Result<PrivateCopy> RegionPager::Copy(const FileMapping& entry, int fd,
                                      const MappingTable& /*mapped*/) {
  TRY(SaveStores(entry.inode, entry.pages()));
  return files_.WithFile(entry.inode, [&](const File& file) -> Result<PrivateCopy> {
    TRY(CheckStillOpen(fd, entry.inode));
    const Interval stored = entry.pages().Within({0, AlignUp(file.hot().size(), kPageBytes)});
    return PrivateCopy::Make(entry.pages().size(), stored.size(),
                             [&](std::byte* to) { return CopyStored(file, stored, to); });
  });
}

Status RegionPager::Sync(const FileMapping& entry, int flags) {
  // Reads see every store already, so only MS_SYNC has anything to do.
  if ((flags & MS_SYNC) == 0) return {};
  if (entry.has_been_writable)
    TRY(files_.WithFile(entry.inode, [](const File& file) { return file.CommitInPlace(); }));
  return SyncStores(entry.inode, entry.pages());
}

Status RegionPager::SyncEnding(const FileMapping& entry) {
  TRY(files_.WithFile(entry.inode, [&](const File& file) {
    // A time that the program has set since then stands.
    const InodeHot hot = file.hot();
    const bool ours = hot.modified == entry.first_writable.modified || hot.modified == hot.changed;
    return ours ? file.CommitInPlace() : Status();
  }));
  return SyncLastStores(entry.inode, entry.pages());
}

Status RegionPager::PunchHole(const FileMapping& entry) {
  return reclaimer_.RetryWhenFull([&] {
    return files_.WithFile(
        entry.inode, [&](const File& file) { return mssdfs::PunchHole(file, entry.pages(), 0); });
  });
}

Status RegionPager::KeepIfPinned(const FileMapping& entry) {
  // A transfer that stores to a mapping can pin it only while it is writable. The driver sees pins
  // for itself, and a shadow's pages are always detached when it ends.
  if (!entry.has_been_writable || storage_.memory().shows_addresses()) return {};
  if (!regions_.Has(entry.inode, entry.pages(), Regions::Kind::kDirect)) return {};
  if (DiskReadsStarted() == entry.first_writable.disk_reads && !MayHavePinnedMemory()) return {};
  return IfMapped(entry.inode,
                  [&](const File& file) { return KeepPinnedPages(file, entry.pages()); });
}

Status RegionPager::Release(std::span<const FileMapping> ended, const MappingTable& left) {
  for (const FileMapping& entry : ended) {
    regions_.dirty_pages().Retain(entry.inode, [&] {
      std::vector<DirtyPages::Window> windows;
      for (const FileMapping& other : left.all()) {
        if (other.inode == entry.inode) windows.push_back({other.pages(), other.addresses.begin});
      }
      return windows;
    });
  }
  // All of them first, since releasing one may end a region that another lies in.
  for (const FileMapping& entry : ended) TRY(KeepIfPinned(entry));
  for (const FileMapping& entry : ended) {
    const auto needed = [&](Interval pages) {
      return std::ranges::any_of(left.all(), [&](const FileMapping& other) {
        return other.inode == entry.inode && !other.pages().Within(pages).empty();
      });
    };
    TRY(IfMapped(entry.inode,
                 [&](const File& file) { return ReleaseRegions(file, entry.pages(), needed); }));
    TRY(reclaimer_.Settle(entry.inode));
  }
  return {};
}

}  // namespace mssdfs
