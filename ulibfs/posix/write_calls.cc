// The C API: writing.
#include <algorithm>
#include <array>
#include <vector>

#include "ulibfs/data/write/in_place.h"
#include "ulibfs/data/write/writer.h"
#include "ulibfs/posix/mapped_files.h"
#include "ulibfs/posix/open_close.h"
#include "ulibfs/posix/transfer.h"

namespace mssdfs {
namespace {

// One write on an open file, by the cheapest way that will do.
class WriteCall {
 public:
  WriteCall(Mount& mount, const Handle& handle, const void* buffer, size_t count, Position position)
      : mount_(mount),
        handle_(handle),
        data_(static_cast<const std::byte*>(buffer)),
        count_(std::min(count, kMaxTransfer)),
        position_(position) {}

  Result<uint64_t> Run() const {
    if (mount_.files.Shared(handle_.inode) && !appends()) [[unlikely]] {
      return RunBesideOthers();
    }
    return TRY(WriteInPlaceLocked()) ? count_ : WriteSlowly(false);
  }
  Result<bool> RunOnlyInPlace() const { return WriteInPlaceLocked(); }

 private:
  bool appends() const { return (handle_.flags & O_APPEND) != 0; }
  uint64_t Offset() const { return position_ ? *position_ : handle_.file->offset.Load().offset(); }
  // Under the file's lock.
  uint64_t ClaimOffset() const { return position_ ? *position_ : handle_.file->offset.Claim(); }

  [[gnu::noinline]] Result<uint64_t> RunBesideOthers() const {
    const Interval bytes{Offset(), Offset() + count_};
    mount_.files.ExpectRange(handle_.inode, bytes.begin);
    const Result<InodeHot> glimpse = mount_.files.Glimpse(handle_.inode);
    const Result<bool> fits =
        glimpse.ok() ? FitsInPlace(mount_.files.context(), *glimpse, bytes) : false;
    if (!fits.ok() || !*fits) return WriteSlowly(true);
    // The descriptor's own offset is guarded by the inode's lock, and so is strict mode's log.
    if (position_ && !mount_.files.context().strict() && TRY(WriteInRange(bytes))) return count_;
    return TRY(WriteInPlaceLocked()) ? count_ : WriteSlowly(false);
  }

  Result<bool> WriteInRange(Interval bytes) const {
    return mount_.files.WithRange(
        handle_.inode, bytes, [&](const File& file, Tally& byte_path) -> Result<bool> {
          TRY(CheckStillOpen(mount_, handle_));
          if (MayLosePrivileges(mount_, file) || !TRY(OverwriteInRange(file, bytes, data_)))
            return false;
          byte_path.Add(count_);
          return true;
        });
  }

  Result<bool> WriteInPlaceLocked() const {
    if (!position_) handle_.file->offset.ExpectClaim();
    return mount_.files.WithFileInPlace(
        handle_.inode, [&](const File& file, RangeLocks* ranges, Tail& tail) -> Result<bool> {
          TRY(CheckStillOpen(mount_, handle_));
          if (file.maybe_mapped() || MayLosePrivileges(mount_, file)) return false;
          uint64_t offset = ClaimOffset();
          if (appends()) offset = tail.room != 0 ? tail.end : file.hot().size();
          const Interval bytes{offset, offset + count_};
          const bool done = (offset == tail.end && TRY(AppendAtTail(file, tail, data_, count_))) ||
                            (ranges == nullptr && TRY(WriteOneExtent(file, tail, bytes, data_))) ||
                            TRY(WriteInPlace(file, bytes, data_, ranges));
          if (!done) return false;
          if (!position_) handle_.file->offset.Set(offset + count_);
          return true;
        });
  }

  [[gnu::noinline]] Result<uint64_t> WriteSlowly(bool send_early) const {
    const auto attempt = [&]() -> Result<uint64_t> {
      Writer writer(mount_.files.context(), handle_.inode, data_, CachingOf(handle_));
      if (const Interval bytes{Offset(), Offset() + count_};
          send_early && bytes.end <= kMaxFileBytes) {
        // Without the lock a file that is changing may look damaged.
        const Result<InodeHot> glimpse = mount_.files.Glimpse(handle_.inode);
        const Status sent = glimpse.ok() ? writer.SendEarly(*glimpse, bytes) : Status();
        if (sent.code() != EUCLEAN) TRY(sent);
      }
      return ChangeContentsOnce(mount_, handle_, [&](const File& file) -> Result<uint64_t> {
        uint64_t offset = ClaimOffset();
        if (appends()) offset = file.hot().size();
        if (offset >= kMaxFileBytes) return Error{EFBIG, "a file can have at most 512 GiB"};
        const uint64_t done =
            TRY(writer.Write(file, {offset, std::min(offset + count_, kMaxFileBytes)}));
        if (!position_) handle_.file->offset.Set(offset + done);
        return done;
      });
    };
    return RetryWhenFull(mount_, attempt, count_);
  }

  Mount& mount_;
  const Handle& handle_;
  const std::byte* const data_;
  const uint64_t count_;
  const Position position_;
};

Result<uint64_t> WriteTo(Mount& mount, const Handle& handle, const void* buffer, size_t count,
                         Position position) {
  if (count == 0) return uint64_t{0};
  return WriteCall(mount, handle, buffer, count, position).Run();
}

Result<uint64_t> Write(Mount& mount, int fd, const void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  TRY(CheckBuffer(buffer, count, position));
  return WriteTo(mount, handle, buffer, count, position);
}

// The parts are joined first, so that they are one write: one split, and all or nothing.
Result<uint64_t> Gather(Mount& mount, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (count == 1) return WriteTo(mount, handle, parts->iov_base, total, position);
  std::array<char, 2 * kPageBytes> small;
  std::vector<char> large(total > small.size() ? total : 0);
  char* joined = large.empty() ? small.data() : large.data();
  uint64_t done = 0;
  for (const iovec& part : std::span(parts, count)) {
    const uint64_t bytes = std::min(part.iov_len, total - done);
    std::copy_n(static_cast<const char*>(part.iov_base), bytes, joined + done);
    done += bytes;
  }
  return WriteTo(mount, handle, joined, total, position);
}

// Every call was durable when it returned, which leaves the stores through mappings.
Status Sync(Mount& mount, int fd) {
  const InodeNumber inode = TRY(FindHandle(mount, fd)).inode;
  if (mount.regions.MayHave(inode)) TRY(SyncStores(mount, inode, kWholeFile));
  return mount.storage.memory.persistence().Health();
}

}  // namespace

Result<bool> WriteIfOneCopy(Mount& mount, int fd, const void* buffer, size_t count,
                            Position position) {
  if (count == 0 || mount.files.context().strict()) return false;
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  TRY(CheckBuffer(buffer, count, position));
  return WriteCall(mount, handle, buffer, count, position).RunOnlyInPlace();
}

}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using served::Op;

[[gnu::flatten]] ssize_t ulibfs_write(ulibfs_volume* volume, int fd, const void* buffer,
                                      size_t count) {
  if (IsServed(volume)) return served::Write(volume, fd, buffer, count, {});
  return Call<ssize_t>(volume, {"write"},
                       [&](Mount& mount) { return mssdfs::Write(mount, fd, buffer, count, {}); });
}

[[gnu::flatten]] ssize_t ulibfs_pwrite(ulibfs_volume* volume, int fd, const void* buffer,
                                       size_t count, off_t offset) {
  if (IsServed(volume)) return served::Write(volume, fd, buffer, count, offset);
  return Call<ssize_t>(volume, {"pwrite"}, [&](Mount& mount) {
    return mssdfs::Write(mount, fd, buffer, count, offset);
  });
}

ssize_t ulibfs_writev(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  if (IsServed(volume)) return served::Gather(volume, fd, parts, count, {});
  return Call<ssize_t>(volume, {"writev"},
                       [&](Mount& mount) { return mssdfs::Gather(mount, fd, parts, count, {}); });
}

ssize_t ulibfs_pwritev(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  if (IsServed(volume)) return served::Gather(volume, fd, parts, count, offset);
  return Call<ssize_t>(volume, {"pwritev"}, [&](Mount& mount) {
    return mssdfs::Gather(mount, fd, parts, count, offset);
  });
}

int ulibfs_fsync(ulibfs_volume* volume, int fd) {
  if (IsServed(volume)) return served::ForwardInt(volume, {"fsync"}, {.op = Op::kSync, .fd = fd});
  return Call(volume, {"fsync"}, [&](Mount& mount) { return mssdfs::Sync(mount, fd); });
}

int ulibfs_fdatasync(ulibfs_volume* volume, int fd) { return ulibfs_fsync(volume, fd); }

int ulibfs_sync(ulibfs_volume* volume) {  // A client can save no stores but its own.
  if (mssdfs::IsServed(volume)) return ulibfs_graft_sync_mappings(volume);
  return Call(volume, {"sync"}, mssdfs::SyncAllStores);
}
