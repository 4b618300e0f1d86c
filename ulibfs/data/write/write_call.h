#ifndef ULIBFS_DATA_WRITE_WRITE_CALL_H_
#define ULIBFS_DATA_WRITE_WRITE_CALL_H_

#include <algorithm>
#include <optional>

#include "ulibfs/data/files.h"
#include "ulibfs/data/write/in_place.h"
#include "ulibfs/data/write/poisoned_pages.h"
#include "ulibfs/data/write/writer.h"

namespace mssdfs {

// One write to an open regular file.
struct WriteRequest {
  InodeNumber inode;
  const std::byte* data;
  uint64_t count;  // from 1 to 2 GiB
  // Without one, the write starts at the open file's offset, and advances that.
  std::optional<uint64_t> position;
  bool append;  // O_APPEND, which overrides both
  Caching caching;
};

// The way in for every write: the fast path, or else the Writer's plan, transfer and commit. It is
// a template so that the fast path is compiled into the API's function.
//
// `Caller` speaks for the open file and its user. It has these const members:
//
//   Status CheckStillOpen()               Fails if the open file has been closed.
//   bool MayLosePrivileges(const File&)   Whether a write may cost it set-id bits or capabilities.
//   Status DropPrivileges(const File&)    Takes those away. The file's lock is held.
//   FileOffset& offset()                  The open file's offset.
//   Result<uint64_t> RetryWhenFull(attempt, uint64_t bytes)
//                                         Runs attempt() until it fits or no room can be made.
template <typename Caller>
class WriteCall {
 public:
  WriteCall(Files& files, const WriteRequest& request, const Caller& caller)
      : files_(files), request_(request), caller_(caller) {}

  // Writes durably, and returns how many bytes. Requires that no lock is held.
  Result<uint64_t> Run() const {
    const Result<bool> done = BesideOthers() ? FastPathBesideOthers() : FastPath();
    if (done.ok() && *done) [[likely]] {
      return request_.count;
    }
    return AfterFastPath(done.ok() ? Status() : done.error());
  }

  // Writes only if that takes a single copy into the memory zone, so the buffer may change
  // meanwhile. Otherwise it returns false, having done nothing. Requires that no lock is held.
  Result<bool> RunIfOneCopy() const {
    const Result<bool> done = files_.strict() ? false : FastPath();
    return !done.ok() && IsDamagedData(done.error()) ? false : done;
  }

 private:
  bool BesideOthers() const {
    return __builtin_expect(files_.Shared(request_.inode) && !request_.append, 0);
  }
  // Where the write goes unless another moves the offset first.
  Interval ExpectedBytes() const {
    const uint64_t offset =
        request_.position ? *request_.position : caller_.offset().Load().offset();
    return {offset, offset + request_.count};
  }
  // These three require the file's lock.
  bool SkipsFastPath(const File& file) const {
    return file.maybe_mapped() || caller_.MayLosePrivileges(file);
  }
  uint64_t ClaimOffset() const {
    return request_.position ? *request_.position : caller_.offset().Claim();
  }
  void AdvanceOffset(uint64_t end) const {
    if (!request_.position) caller_.offset().Set(end);
  }

  Result<bool> FastPath() const {
    if (!request_.position) caller_.offset().ExpectClaim();
    return files_.WithFileInPlace(
        request_.inode,
        [&](const File& file, RangeLocks* ranges, AppendCursor& cursor) -> Result<bool> {
          TRY(caller_.CheckStillOpen());
          if (SkipsFastPath(file)) return false;
          uint64_t offset = ClaimOffset();
          if (offset > kMaxFileBytes) return false;
          if (request_.append) offset = cursor.room != 0 ? cursor.end : file.hot().size();
          const std::byte* const data = request_.data;
          const Interval bytes{offset, offset + request_.count};
          const bool done =
              (offset == cursor.end && TRY(AppendAtCursor(file, cursor, data, request_.count))) ||
              (ranges == nullptr && TRY(WriteOneExtent(file, cursor, bytes, data))) ||
              TRY(WriteInPlace(file, bytes, data, ranges));
          if (done) AdvanceOffset(bytes.end);
          return done;
        });
  }

  // A file with several writers is locked as little as possible.
  [[gnu::noinline, gnu::flatten]] Result<bool> FastPathBesideOthers() const {
    const Interval bytes = ExpectedBytes();
    files_.ExpectRange(request_.inode, bytes.begin);
    const auto overwrite = [&](const File& file, Tally& byte_path) -> Result<bool> {
      TRY(caller_.CheckStillOpen());
      if (caller_.MayLosePrivileges(file) || !TRY(OverwriteInRange(file, bytes, request_.data)))
        return false;
      byte_path.Add(request_.count);
      return true;
    };
    // The open file's offset is guarded by the inode's lock, and so is strict mode's log.
    if (request_.position && !files_.strict() &&
        TRY(files_.WithRange(request_.inode, bytes, overwrite))) {
      return true;
    }
    return FastPathIfItFits(bytes);
  }
  // A write for flash would take the file's lock for nothing, and wait for another's commit.
  [[gnu::noinline]] Result<bool> FastPathIfItFits(Interval bytes) const {
    const Result<InodeHot> hot = files_.PeekHot(request_.inode);
    const Result<bool> fits =
        hot.ok() ? FitsInPlace(files_.router(), files_.ExtentsOf(*hot), bytes) : false;
    return fits.ok() && *fits ? FastPath() : false;
  }

  // A write replaces the pages that the device has lost, by starting over without them.
  [[gnu::noinline]] Result<uint64_t> AfterFastPath(Status tried) const {
    const Result<uint64_t> done = tried.ok() ? SlowPath() : tried.error();
    if (done.code() != EIO) return done;
    return files_.WithFile(request_.inode, [&](const File& file) -> Result<uint64_t> {
      if (!file.memory().guard().active()) return done;
      TRY(caller_.CheckStillOpen());
      const uint64_t offset = request_.append ? file.hot().size() : ExpectedBytes().begin;
      return TRY(DropPoisonedPages(file, Interval::Of(offset, request_.count))) ? kStartOver : done;
    });
  }

  // It starts with no lock, since it may first wait for write-back or for the device.
  [[gnu::noinline]] Result<uint64_t> SlowPath() const {
    const auto attempt = [&]() -> Result<uint64_t> {
      Writer writer(files_.flash_io(), request_.data, request_.caching);
      if (BesideOthers()) {
        // Without the lock a file that is changing may look damaged.
        const Status sent = writer.SendEarly(files_, request_.inode, ExpectedBytes());
        if (sent.code() != EUCLEAN) TRY(sent);
      }
      return files_.WithFile(request_.inode, [&](const File& file) -> Result<uint64_t> {
        TRY(caller_.CheckStillOpen());
        const auto fast_path =
            SkipsFastPath(file) ? Writer::FastPath::kUntried : Writer::FastPath::kDeclined;
        TRY(caller_.DropPrivileges(file));
        uint64_t offset = ClaimOffset();
        if (!request_.position) TRY(caller_.offset().CheckNotCeded(offset));
        if (request_.append) offset = file.hot().size();
        if (offset >= kMaxFileBytes) return Error{EFBIG, "a file can have at most 512 GiB"};
        const Interval bytes{offset, std::min(offset + request_.count, kMaxFileBytes)};
        const uint64_t done = TRY(writer.Write(file, bytes, fast_path));
        AdvanceOffset(offset + done);
        return done;
      });
    };
    return caller_.RetryWhenFull(attempt, request_.count);
  }

  Files& files_;
  const WriteRequest request_;
  const Caller caller_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_WRITE_CALL_H_
