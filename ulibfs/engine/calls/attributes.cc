// Requests that read and change an inode's attributes.
#include "ulibfs/names/attributes.h"

#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

constexpr int kStatFlags = kLookupFlags | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

}  // namespace

Status Engine::Do(const request::Stat& request) {
  TRY(CheckFlags(request.file.flags, kStatFlags));
  const Node node = TRY(Resolve(request.file));
  if (request.status == nullptr) return kNullBuffer;
  *request.status = StatOf(storage_, node);
  return {};
}

Status Engine::Do(const request::StatFile& request) {
  return Do(request::Stat{Target::OpenFile(request.file), request.status});
}

Status Engine::Do(const request::Statx& request) {
  const int flags = request.file.flags;
  if ((request.mask & STATX__RESERVED) != 0 || (flags & AT_STATX_SYNC_TYPE) == AT_STATX_SYNC_TYPE) {
    return Error{EINVAL, "the mask is reserved, or the flags contradict each other"};
  }
  TRY(CheckFlags(flags, kStatFlags));
  const Node node = TRY(Resolve(request.file));
  if (request.status == nullptr) return kNullBuffer;
  *request.status = StatxOf(storage_, node);
  return {};
}

Status Engine::Do(const request::Access& request) {
  if ((request.mode & ~(R_OK | W_OK | X_OK)) != 0) return Error{EINVAL, "unknown mode"};
  TRY(CheckFlags(request.file.flags, kLookupFlags | AT_EACCESS));
  const Identity::Ids& ids = identity_.ids();
  const Credentials& caller = (request.file.flags & AT_EACCESS) != 0 ? ids.effective : ids.real;
  const Node node = TRY(Resolve(request.file, caller));
  if ((request.mode & W_OK) != 0 && !IsSpecial(node.inode.cold.mode)) TRY(CheckWritable());
  return Permit(storage_, caller, node, request.mode);
}

Status Engine::Do(const request::Chmod& request) {
  return ChangeNode(request.file, [&](Transaction& transaction, const Node& node) {
    return ChangeMode(transaction, identity_.effective(), node, request.mode);
  });
}

Status Engine::Do(const request::Chown& request) {
  return ChangeNode(request.file, [&](Transaction& transaction, const Node& node) {
    return ChangeOwner(storage_, transaction, identity_.effective(), node, request.owner,
                       request.group);
  });
}

Status Engine::Do(const request::SetTimes& request) {
  const timespec* const times = request.times != nullptr ? request.times->data() : nullptr;
  // Linux does not even look for the file, though the C library refuses a negative descriptor.
  if (times != nullptr && times[0].tv_nsec == UTIME_OMIT && times[1].tv_nsec == UTIME_OMIT &&
      (request.file.kind != Target::Kind::kOpenFile || request.file.fd >= 0))
    return {};
  return ChangeNode(request.file, [&](Transaction& transaction, const Node& node) {
    return ChangeTimes(storage_, transaction, identity_.effective(), node, times);
  });
}

}  // namespace mssdfs
