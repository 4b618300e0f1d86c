// Requests that write, and that make stores durable.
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
  // Each case is compiled by itself.
  return request.position ? write(*request.position) : write({});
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
  return storage_.memory().persistence().Health();
}

Status Engine::Do(const request::SyncVolume& /*request*/) {
  TRY(pager_.SyncAllStores());
  return storage_.memory().persistence().Health();
}

}  // namespace mssdfs
