#include "ulibfs/engine/open/descriptors.h"

#include <algorithm>
#include <bit>

namespace mssdfs {
namespace {

static_assert(FD_CLOEXEC == 1);

// A thread moves on once others have opened a file between two of its own this often.
constexpr uint32_t kMeetingsBeforeMoving = 64;

// Where a thread's search for a descriptor starts.
struct SearchStart {
  uint64_t table;
  int fd;
  uint32_t meetings;
  int last_stripe;
  uint64_t installs;  // under that stripe's lock, with the thread's last one
};

SearchStart& StartIn(uint64_t table) {
  constinit thread_local SearchStart start{};
  if (start.table != table) [[unlikely]] {
    start = {table, 0, 0, -1, 0};
  }
  return start;
}

}  // namespace

bool Descriptors::TryToReserve(int fd) {
  uint32_t seen = Slot(fd).load(std::memory_order_relaxed);
  if (seen != 0) return false;
  // First, so that a child of fork finds the reservation.
  for (int end = end_; end <= fd;) end_.compare_exchange_weak(end, fd + 1);
  return Slot(fd).compare_exchange_strong(seen, kReserved);
}

bool Descriptors::IsFull(int stripe) const {
  for (int fd = std::max(stripe * kStripeSlots, kFirst); fd < (stripe + 1) * kStripeSlots; fd++) {
    if (Slot(fd) == 0) return false;
  }
  return true;
}

Result<int> Descriptors::ReserveFrom(int lowest) {
  for (int fd = std::max(lowest, kFirst); fd < kLimit;) {
    const int stripe = fd / kStripeSlots;
    std::atomic<uint64_t>& full = full_stripes_[stripe / 64];
    if (const int passed = std::countr_one(full >> stripe % 64); passed != 0) {
      fd = (stripe + passed) * kStripeSlots;
      continue;
    }
    for (; fd < (stripe + 1) * kStripeSlots; fd++) {
      if (TryToReserve(fd)) return fd;
    }
    const std::lock_guard lock(LockOf(fd - 1).mutex);
    if (IsFull(stripe)) full |= uint64_t{1} << stripe % 64;
  }
  return Error{EMFILE};
}

Result<int> Descriptors::Reserve() {
  SearchStart& start = StartIn(set_);
  const Result<int> fd = ReserveFrom(start.fd);
  return fd.ok() || std::exchange(start.fd, 0) == 0 ? fd : ReserveFrom(0);
}

void Descriptors::Set(int fd, OpenFileId id, uint32_t bits) {
  Slot(fd).store(Raw(id) << kIdShift | bits, std::memory_order_release);
  std::atomic<uint64_t>& full = full_stripes_[fd / kStripeSlots / 64];
  const uint64_t stripe = uint64_t{1} << fd / kStripeSlots % 64;
  if (id == OpenFileId::kNone && (full & stripe) != 0) full &= ~stripe;
}

void Descriptors::Unreserve(int fd) {
  const std::lock_guard lock(LockOf(fd).mutex);
  Set(fd, OpenFileId::kNone, 0);
}

void Descriptors::Install(int fd, OpenFileId id, int flags) {
  StripeLock& stripe = LockOf(fd);
  const std::lock_guard lock(stripe.mutex);
  Set(fd, id, flags & FD_CLOEXEC);
  SearchStart& start = StartIn(set_);
  const bool met = start.last_stripe == fd / kStripeSlots && start.installs != stripe.installs;
  start.last_stripe = fd / kStripeSlots;
  start.installs = ++stripe.installs;
  if (met && ++start.meetings == kMeetingsBeforeMoving) {
    start.meetings = 0;
    start.fd = (start.last_stripe + 1) % kStripes * kStripeSlots;
    // The other thread must not count this visit, or the two would move on together.
    stripe.installs--;
  }
}

Result<int> Descriptors::GetFlags(int fd) const {
  TRY(FindAny(fd));
  return static_cast<int>(Slot(fd).load(std::memory_order_relaxed) & FD_CLOEXEC);
}

Status Descriptors::SetFlags(int fd, int flags) {
  const Handle handle = TRY(FindAny(fd));
  return WhileOpen(handle, [&] {
    Set(fd, handle.id, (Slot(fd) & kDuplicated) | (flags & FD_CLOEXEC));
    return Status();
  });
}

// From here on the descriptor is closed only under the whole table's lock.
Result<OpenFileId> Descriptors::MarkDuplicated(int fd) {
  const Handle handle = TRY(FindAny(fd));
  return WhileOpen(handle, [&]() -> Result<OpenFileId> {
    Slot(fd) |= kDuplicated;
    return handle.id;
  });
}

void Descriptors::InstallDuplicate(int fd, OpenFileId id, int flags) {
  const std::lock_guard lock(LockOf(fd).mutex);
  Set(fd, id, kDuplicated | (flags & FD_CLOEXEC));
}

Result<int> Descriptors::Inherit(ClientId holder, OpenFileId id) {
  const std::lock_guard lock(whole_);
  const int fd = TRY(ReserveFrom(0));
  const Result<bool> already = open_files_.Share(holder, clients_.self(), id);
  if (!already.ok()) Unreserve(fd);
  if (TRY(already)) duplicates_[id]++;
  InstallDuplicate(fd, id, 0);
  return fd;
}

Result<int> Descriptors::Duplicate(int fd, int lowest, int flags) {
  const std::lock_guard lock(whole_);
  const OpenFileId id = TRY(MarkDuplicated(fd));
  if (lowest < 0 || lowest >= kLimit) return Error{EINVAL};
  uint32_t& others = duplicates_[id];
  const int duplicate = TRY(ReserveFrom(lowest));
  others++;
  InstallDuplicate(duplicate, id, flags);
  return duplicate;
}

Result<bool> Descriptors::DuplicateOntoFree(int fd, int new_fd) {
  const std::lock_guard lock(whole_);
  const OpenFileId id = TRY(MarkDuplicated(fd));
  if (new_fd < 0 || new_fd >= kLimit) return Error{EBADF};
  uint32_t& others = duplicates_[id];
  if (!TryToReserve(new_fd)) return false;
  others++;
  InstallDuplicate(new_fd, id, 0);
  return true;
}

Result<bool> Descriptors::RemoveIfAlone(const Handle& handle) {
  return WhileOpen(handle, [&]() -> Result<bool> {
    if ((Slot(handle.fd).load(std::memory_order_relaxed) & kDuplicated) != 0) return false;
    Set(handle.fd, OpenFileId::kNone, 0);
    return true;
  });
}

Result<bool> Descriptors::Replace(const Handle& handle, int replacement) {
  const OpenFileId successor =
      replacement < 0 ? OpenFileId::kNone : TRY(MarkDuplicated(replacement));
  TRY(WhileOpen(handle, [&] {
    if (replacement >= 0) duplicates_[successor]++;
    // One store, so that no other thread finds the number closed in between.
    Set(handle.fd, successor, replacement >= 0 ? kDuplicated : 0);
    return Status();
  }));
  const auto others = duplicates_.find(handle.id);
  if (others == duplicates_.end()) return false;
  if (others->second-- != 0) return true;
  duplicates_.erase(others);
  return false;
}

Result<Descriptors::Closed> Descriptors::Close(const Handle& handle, int replacement) {
  if (handle.fd >= 0) {
    bool has_others = false;
    if (replacement >= 0 || !TRY(RemoveIfAlone(handle))) {
      const std::lock_guard lock(whole_);
      has_others = TRY(Replace(handle, replacement));
    }
    // A program may close a descriptor in order to get its number from the next open.
    SearchStart& start = StartIn(set_);
    const bool has_moved = start.last_stripe * kStripeSlots >= start.fd;
    if (handle.fd < start.fd && has_moved) start.fd = 0;
    if ((handle.flags & (O_PATH | OpenFile::kStandIn)) == 0 &&
        open_files_.MayHaveLocks(handle.inode))
      locks_.DropOfProcess({clients_.self()}, handle.inode);
    if (has_others) return Closed::kDescriptor;
  }
  open_files_.Drop(clients_.self(), handle.id);
  return Closed::kFile;
}

void Descriptors::LockForFork() {
  whole_.lock();
  for (StripeLock& stripe : stripe_locks_) stripe.mutex.lock();
}

void Descriptors::ShareWith(ClientId child) {
  for (int fd = 0; fd < end_; fd++) {
    if (IdOf(fd) != OpenFileId::kNone) Ignore(open_files_.Share(clients_.self(), child, IdOf(fd)));
  }
}

void Descriptors::UnlockAfterFork(ForkSide side) {
  if (side == ForkSide::kChild) StartIn(set_).fd = 0;
  // The threads that have reserved descriptors do not exist in the child.
  for (int fd = 0; side == ForkSide::kChild && fd < end_; fd++) {
    if (Slot(fd) == kReserved) Set(fd, OpenFileId::kNone, 0);
  }
  for (StripeLock& stripe : stripe_locks_) stripe.mutex.unlock();
  whole_.unlock();
}

}  // namespace mssdfs
