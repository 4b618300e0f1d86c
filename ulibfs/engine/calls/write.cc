// Requests that write, and that make stores durable.
#include "ulibfs/data/write/fault_in.h"
#include "ulibfs/data/write/write_call.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/volume/buffers.h"

namespace mssdfs {

// One write, and what its WriteCall needs to know of the descriptor and the user.
struct Engine::Writing {
  static Result<Handle> Check(const Engine& engine, int fd, InBuffer buffer, Position position) {
    if (position && *position < 0) return kNegativeOffset;
    const Handle handle = TRY(engine.descriptors_.FindAny(fd));
    if (!handle.writable()) return kNotForWriting;
    TRY(CheckBuffer(buffer.data, buffer.size, position));
    return handle;
  }

  static WriteCall<Writing> Call(Engine& engine, const Handle& handle, InBuffer buffer,
                                 Position position) {
    return {engine.files_,
            {.inode = handle.inode,
             .data = static_cast<const std::byte*>(buffer.data),
             .count = std::min(buffer.size, kMaxTransfer),
             .position = position,
             .append = (handle.flags & O_APPEND) != 0,
             .caching = handle.caching()},
            {engine, handle}};
  }

  // For a write while some mount keeps pages, or watches.
  [[gnu::noinline, gnu::flatten]] static Result<uint64_t> Observed(Engine& engine,
                                                                   const request::Write& request) {
    const Handle handle = TRY(Check(engine, request.file, request.buffer, request.position));
    const uint64_t count = std::min(request.buffer.size, kMaxTransfer);
    if (count == 0) return count;
    // The buffer may be a mount's page, whose fault must not wait for a lock that this write holds.
    FaultIn(request.buffer.data, count);
    const auto write = [&] { return Call(engine, handle, request.buffer, request.position).Run(); };
    const bool claimed = engine.mounts_.MayBeClaimed(handle.inode);
    const Result<uint64_t> done =
        claimed ? Claimed(engine, handle, request.position, count, write) : write();
    if (!claimed && engine.mounts_.MayBeClaimed(handle.inode)) AfterNewClaim(engine, handle.fd);
    if (done.ok()) engine.Announce(MountEvent::Kind::kModify, handle.inode);
    return done;
  }

  [[gnu::noinline]] static Result<uint64_t> Claimed(Engine& engine, const Handle& handle,
                                                    Position position, uint64_t count,
                                                    FunctionRef<Result<uint64_t>()> write) {
    const auto next_offset = [&]() -> Result<uint64_t> {
      if ((handle.flags & O_APPEND) != 0) return TRY(engine.files_.PeekHot(handle.inode)).size();
      return position ? *position : handle.file->offset.Load().offset();
    };
    const uint64_t expected = TRY(next_offset());
    Mounts::Change change(engine.mounts_, handle.inode, Interval::Of(expected, count));
    const uint64_t done = TRY(write());
    // Another writer may have moved the offset or the end first.
    if (const Result<uint64_t> end = next_offset(); end.ok())
      change.Extend({SubtractOrZero(*end, position ? 0 : done), *end});
    return done;
  }

  // For a write that has found no claim, though one may have begun meanwhile.
  [[gnu::noinline]] static void AfterNewClaim(Engine& engine, int fd) {
    const Result<Handle> handle = engine.descriptors_.FindAny(fd);
    if (handle.ok()) engine.mounts_.Refresh(handle->inode);
  }

  Status CheckStillOpen() const { return engine.descriptors_.CheckStillOpen(handle); }
  bool MayLosePrivileges(const File& file) const { return engine.MayLosePrivileges(file); }
  Status DropPrivileges(const File& file) const { return engine.DropPrivileges(file); }
  FileOffset& offset() const { return handle.file->offset; }
  template <typename Attempt>
  Result<uint64_t> RetryWhenFull(const Attempt& attempt, uint64_t bytes) const {
    engine.sealer_.Nudge();
    return engine.reclaimer_.RetryWhenFull(attempt, bytes);
  }

  Engine& engine;
  const Handle& handle;
};

[[gnu::flatten]] Result<uint64_t> Engine::Do(const request::Write& request) {
  const auto write = [&](Position position) -> Result<uint64_t> {
    const Handle handle = TRY(Writing::Check(*this, request.file, request.buffer, position));
    if (request.buffer.size == 0) return uint64_t{0};
    return Writing::Call(*this, handle, request.buffer, position).Run();
  };
  if (mounts_.AnyObserves()) [[unlikely]] {
    return Writing::Observed(*this, request);
  }
  // Each case is compiled by itself.
  const Result<uint64_t> done = request.position ? write(*request.position) : write({});
  if (mounts_.AnyObserves()) [[unlikely]] {
    Writing::AfterNewClaim(*this, request.file);
  }
  return done;
}

Result<bool> Engine::WriteIfOneCopy(const request::Write& request) {
  if (request.buffer.size == 0) return false;
  const Handle handle = TRY(Writing::Check(*this, request.file, request.buffer, request.position));
  return Writing::Call(*this, handle, request.buffer, request.position).RunIfOneCopy();
}

// Every request was durable when it returned, which leaves the stores through mappings.
Status Engine::Do(const request::Sync& request) {
  const InodeNumber inode = TRY(descriptors_.Find(request.file)).inode;
  if (regions_.MayHave(inode)) TRY(pager_.SyncStores(inode, kWholeFile));
  if (mounts_.MayBeClaimed(inode)) TRY(kernel_pager_.SyncStores(inode));
  return storage_.memory().persistence().Health();
}

Status Engine::Do(const request::SyncVolume& /*request*/) {
  TRY(pager_.SyncAllStores());
  TRY(mounts_.SaveStores(InodeNumber::kNone, kWholeFile));
  return storage_.memory().persistence().Health();
}

}  // namespace mssdfs
