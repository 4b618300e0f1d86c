#include "ulibfs/engine/open/open_files.h"

#include <algorithm>

namespace mssdfs {
namespace {

// Threads in different groups look for entries this far apart.
constexpr uint32_t kEntriesPerGroup = 8;

// Where a thread looks first: the entry that it freed last, or the one after its last.
struct EntryHint {
  const OpenFiles* table;
  uint32_t group;
  uint32_t id;
  uint32_t grow_until;  // below this size the table is not worth searching
};
constinit thread_local EntryHint entry_hint{};

}  // namespace

bool OpenFiles::TryToReserve(uint32_t id, ClientId client) {
  std::atomic<uint32_t>& state = shared_.files[id].state;
  uint32_t seen = state.load(std::memory_order_relaxed);
  if (seen != OpenFile::kFree) return false;
  // First, so that whoever reaps this client finds the entry.
  for (uint32_t limit = shared_.limit; limit < id;) shared_.limit.compare_exchange_weak(limit, id);
  if (!state.compare_exchange_strong(seen, Raw(client) + 1)) return false;
  entry_hint.id = id + 1;
  return true;
}

Result<OpenFileId> OpenFiles::Reserve(ClientId client) {
  EntryHint& hint = entry_hint;
  const uint32_t group = journals_.affinity().place();
  if (hint.table != this || hint.group != group)
    hint = {this, group, 1 + group * kEntriesPerGroup, 0};
  const uint32_t id = hint.id;
  const bool in_reach = id <= std::max(shared_.limit.load(), (group + 1) * kEntriesPerGroup);
  return in_reach && TryToReserve(id, client) ? OpenFileId{id} : ReserveAny(client, id);
}

// After a long search the table grows by a quarter before the next. So searches stay short on
// average, and the table stays within four times its use.
Result<OpenFileId> OpenFiles::ReserveAny(ClientId client, uint32_t from) {
  const uint32_t used = shared_.limit;
  if (used >= entry_hint.grow_until) {
    if (from > used) from = 1 + entry_hint.group * kEntriesPerGroup;
    for (uint32_t tried = 0; tried < used; tried++) {
      if (tried == used / 4) entry_hint.grow_until = used + used / 4;
      const uint32_t id = 1 + (from - 1 + tried) % used;
      if (TryToReserve(id, client)) return OpenFileId{id};
    }
  }
  for (uint32_t tried = 0; tried < kCapacity - 1; tried++) {
    const uint32_t id = 1 + (used + tried) % (kCapacity - 1);
    if (TryToReserve(id, client)) return OpenFileId{id};
  }
  return Error{ENFILE, "the volume has too many open files"};
}

OpenFileId OpenFiles::Push(OpenFileId id, OpenFileId head) {
  (*this)[id].previous = OpenFileId::kNone;
  (*this)[id].next = head;
  if (head != OpenFileId::kNone) (*this)[head].previous = id;
  return id;
}

// An entry gets its inode under that bucket's lock, and before it is listed.
void OpenFiles::Relink(Bucket& bucket) {
  OpenFileId head = OpenFileId::kNone;
  for (uint32_t id = 1; id <= shared_.limit; id++) {
    const OpenFile& file = shared_.files[id];
    if (file.state != OpenFile::kListed || &BucketOf(file.inode) != &bucket) continue;
    if (file.holders.empty()) {
      Unreserve(OpenFileId{id});
    } else {
      head = Push(OpenFileId{id}, head);
    }
  }
  bucket.first = head;
}

void OpenFiles::AddLocked(OpenFileId id, const Opening& opening) {
  OpenFile& file = (*this)[id];
  const ClientId client{file.state.load(std::memory_order_relaxed) - 1};
  file.inode.store(opening.inode, std::memory_order_relaxed);
  file.flags.store(opening.flags, std::memory_order_relaxed);
  file.type.store(opening.type, std::memory_order_relaxed);
  file.found_in = opening.found_in;
  file.claim = {};
  file.secret.store(0, std::memory_order_relaxed);
  file.offset.Set(0);
  file.viewed_end.store(0, std::memory_order_relaxed);
  file.state.store(OpenFile::kListed, std::memory_order_release);
  // The entry is complete before it has a holder.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  file.holders.Add(client);
  std::atomic<OpenFileId>& first = BucketOf(opening.inode).first;
  first.store(Push(id, first), std::memory_order_release);
}

void OpenFiles::Add(const Transaction& /*locked*/, OpenFileId id, const Opening& opening) {
  const RobustGuard locked = Lock(BucketOf(opening.inode));
  AddLocked(id, opening);
}

// A transaction puts the inode in doubt and then looks at the bucket, and this does the reverse. So
// at least one of the two sees the other.
bool OpenFiles::AddIfThere(OpenFileId id, const Opening& opening, FunctionRef<bool()> is_there) {
  const RobustGuard locked = Lock(BucketOf(opening.inode));
  if (journals_.LockOf(opening.inode).Doubts(opening.inode) || !is_there()) return false;
  AddLocked(id, opening);
  return true;
}

void OpenFiles::DropLocked(ClientId client, OpenFileId id) {
  OpenFile& file = (*this)[id];
  Bucket& bucket = BucketOf(file.inode);
  ClientSet others = file.holders;
  others.Remove(client);
  // First, so that a death in between leaves no lock without a holder.
  if (others.empty() && bucket.may_have_locks) {
    bool last = true;
    for (OpenFileId at = bucket.first; at != OpenFileId::kNone && last; at = (*this)[at].next)
      last = at == id || (*this)[at].inode != file.inode;
    // A named owner's locks must not pass to the next file that gets this inode.
    locks_.DropOnFile(file.inode,
                      [&](const FileLock& held) { return last || held.open_file == id; });
  }
  file.holders.Remove(client);
  if (!others.empty()) return;

  if (file.previous == OpenFileId::kNone) {
    bucket.first.store(file.next, std::memory_order_release);
  } else {
    (*this)[file.previous].next = file.next;
  }
  if (file.next != OpenFileId::kNone) (*this)[file.next].previous = file.previous;
  if (bucket.first == OpenFileId::kNone)
    bucket.may_have_locks.store(false, std::memory_order_release);
  Unreserve(id);
  if (entry_hint.table == this) entry_hint.id = std::min(entry_hint.id, Raw(id));
}

void OpenFiles::Drop(ClientId client, OpenFileId id) {
  const RobustGuard locked = Lock(BucketOf((*this)[id].inode));
  DropLocked(client, id);
}

Status OpenFiles::DropAll(ClientId dead) {
  for (uint32_t id = 1; id <= shared_.limit; id++) {
    OpenFile& file = shared_.files[id];
    if (file.state == Raw(dead) + 1) Unreserve(OpenFileId{id});
    if (file.state != OpenFile::kListed) continue;
    Bucket& bucket = BucketOf(file.inode);
    // It may have died between listing an entry and holding it.
    if (!file.holders.Has(dead) && !bucket.lock.Abandoned()) continue;
    TRY(bucket.lock.Lock([&] { return Relink(bucket), Status(); }));
    const RobustGuard locked(bucket.lock, std::adopt_lock);
    if (file.holders.Has(dead)) DropLocked(dead, OpenFileId{id});
  }
  return {};
}

Result<bool> OpenFiles::Share(ClientId holder, ClientId client, OpenFileId id) {
  if (Raw(holder) >= kMaxClients || Raw(id) >= kCapacity) return Error{EBADF};
  OpenFile& file = (*this)[id];
  const InodeNumber inode = file.inode;
  const RobustGuard locked = Lock(BucketOf(inode));
  if (!file.holders.Has(holder) || file.inode != inode) return Error{EBADF};
  const bool already = file.holders.Has(client);
  file.holders.Add(client);
  return already;
}

bool OpenFiles::ForEachOf(InodeNumber inode, FunctionRef<void(OpenFile&)> visit) {
  Bucket& bucket = BucketOf(inode);
  if (!bucket.lock.Busy() && bucket.first == OpenFileId::kNone) return false;
  const RobustGuard locked = Lock(bucket);
  bool any = false;
  for (OpenFileId id = bucket.first; id != OpenFileId::kNone; id = (*this)[id].next) {
    if ((*this)[id].inode != inode) continue;
    visit((*this)[id]);
    any = true;
  }
  return any;
}

void OpenFiles::SetClaim(OpenFileId id, CacheClaim claim) {
  Bucket& bucket = BucketOf((*this)[id].inode);
  const RobustGuard locked = Lock(bucket);
  bucket.may_have_claims = true;
  (*this)[id].claim = claim;
}

std::vector<CacheClaim> OpenFiles::ClaimsOn(InodeNumber inode) {
  std::vector<CacheClaim> claims;
  Bucket& bucket = BucketOf(inode);
  if (!bucket.may_have_claims) return claims;
  const RobustGuard locked = Lock(bucket);
  bool any = false;
  for (OpenFileId id = bucket.first; id != OpenFileId::kNone; id = (*this)[id].next) {
    const OpenFile& file = (*this)[id];
    if (file.claim.level == CacheClaim::Level::kNone) continue;
    any = true;
    if (file.inode == inode) claims.push_back(file.claim);
  }
  if (!any) bucket.may_have_claims = false;
  return claims;
}

bool OpenFiles::HasOpenFile(InodeNumber inode) {
  return ForEachOf(inode, [](OpenFile& /*file*/) {});
}

InodeNumber OpenFiles::FoundIn(InodeNumber inode) {
  InodeNumber directory = InodeNumber::kNone;
  ForEachOf(inode, [&](OpenFile& file) { directory = std::max(directory, file.found_in); });
  return directory;
}

Result<bool> OpenFiles::IsOpen(Transaction& deciding, InodeNumber inode) {
  TRY(deciding.LockInDoubt(inode));
  return InUse(inode);
}

uint64_t OpenFiles::PinnedEnd(InodeNumber inode) {
  uint64_t end = 0;
  ForEachOf(inode, [&](OpenFile& file) { end = std::max(end, file.viewed_end.load()); });
  return end;
}

void OpenFiles::EndViews(const Transaction& /*locked*/, InodeNumber inode) {
  ForEachOf(inode, [](OpenFile& file) {
    if (file.viewed_end != 0) file.viewed_end.store(0, std::memory_order_release);
  });
}

}  // namespace mssdfs
