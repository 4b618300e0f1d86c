#include "ulibfs/engine/open/file_locks.h"

#include <algorithm>
#include <bit>
#include <span>

#include "ulibfs/base/clock.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs {
namespace {

bool SameOwner(const FileLock& a, const FileLock& b) {
  return a.inode == b.inode && a.kind == b.kind && a.process == b.process &&
         a.open_file == b.open_file;
}

bool IsInTheWay(const FileLock& held, const FileLock& wanted) {
  return held.inode == wanted.inode && !SameOwner(held, wanted) &&
         (held.kind == FileLock::Kind::kFlock) == (wanted.kind == FileLock::Kind::kFlock) &&
         (held.type == FileLock::Type::kExclusive || wanted.type == FileLock::Type::kExclusive) &&
         !held.bytes.Within(wanted.bytes).empty();
}

// A waiter asks again at least once a second.
constexpr int64_t kBlockedFor = 2 * kNanosecondsPerSecond;

}  // namespace

// The lists double in number with the entries, so that an empty table touches no memory.
uint32_t& FileLocks::FirstOf(InodeNumber inode) const {
  const uint32_t scattered = Raw(inode) * 0x9e3779b1;
  return shared_.locks[uint64_t{scattered} * std::bit_floor(shared_.limit.load()) >> 32].first;
}

void FileLocks::Link(uint32_t number) {
  Entry& entry = shared_.locks[number];
  const bool used = entry.lock.inode != InodeNumber::kNone;
  entry.next = std::exchange(used ? FirstOf(entry.lock.inode) : shared_.free, number);
  if (used) shared_.used++;
}

void FileLocks::Relink() {
  shared_.used = shared_.free = 0;
  for (Entry& entry : std::span(shared_.locks).first(shared_.limit + 1)) entry.first = 0;
  for (uint32_t number = 1; number <= shared_.limit; number++) Link(number);
}

// The dead process may have released locks and told nobody.
void FileLocks::Repair() {
  Relink();
  Announce();
}

std::optional<FileLock> FileLocks::FindConflict(const FileLock& wanted) const {
  if (wanted.type == FileLock::Type::kNone) return {};
  // Of several, the lowest, which does not depend on the order of the list.
  std::optional<FileLock> lowest;
  for (uint32_t at = FirstOf(wanted.inode); at != 0; at = shared_.locks[at].next) {
    const FileLock& held = shared_.locks[at].lock;
    if (IsInTheWay(held, wanted) && (!lowest || held.bytes.begin <= lowest->bytes.begin)) {
      lowest = held;
    }
  }
  return lowest;
}

void FileLocks::Insert(const FileLock& lock, uint32_t user, LockTaker taker) {
  if (shared_.free == 0) {
    const uint32_t added = ++shared_.limit;
    std::has_single_bit(added) ? Relink() : Link(added);
  }
  const uint32_t number = std::exchange(shared_.free, shared_.locks[shared_.free].next);
  Entry& entry = shared_.locks[number];
  FileLock unowned = lock;
  unowned.inode = InodeNumber::kNone;
  entry.lock = unowned;
  entry.user = user;
  entry.taker = taker;
  entry.counted = counts_users();
  std::atomic_ref(entry.lock.inode).store(lock.inode, std::memory_order_release);
  Link(number);
  if (entry.counted) locks_of_user_[user]++;
}

template <typename Match>
bool FileLocks::DropFromList(uint32_t& first, const Match& match) {
  bool dropped = false;
  for (uint32_t* link = &first; *link != 0;) {
    Entry& entry = shared_.locks[*link];
    if (!match(entry.lock)) {
      link = &entry.next;
      continue;
    }
    entry.lock.inode = InodeNumber::kNone;
    Link(std::exchange(*link, entry.next));
    shared_.used--;
    if (const auto count = locks_of_user_.find(entry.user);
        entry.counted && count != locks_of_user_.end()) {
      count->second--;
    }
    dropped = true;
  }
  return dropped;
}

Status FileLocks::Set(const FileLock& wanted, uint32_t user, LockTaker taker) {
  // This may allocate, so it comes before any change.
  const bool over_limit = counts_users() && locks_of_user_[user] >= user_limit_;
  uint32_t& first = FirstOf(wanted.inode);
  std::optional<FileLock> upper_part;
  for (uint32_t at = first; at != 0; at = shared_.locks[at].next) {
    const FileLock& held = shared_.locks[at].lock;
    if (SameOwner(held, wanted) && held.type != wanted.type &&
        held.bytes.begin < wanted.bytes.begin && held.bytes.end > wanted.bytes.end) {
      upper_part.emplace(held).bytes.begin = wanted.bytes.end;
    }
  }
  const bool grows = wanted.type != FileLock::Type::kNone || upper_part;
  if (grows && shared_.used + 2 > kCapacity)
    return Error{ENOLCK, "the volume has too many file locks"};
  if (grows && over_limit) {
    return Error{ENOLCK, "this user has as many file locks as the service allows"};
  }
  FileLock merged = wanted;
  // It trims the owner's locks of another type, and drops those that are covered or merged.
  const bool dropped = DropFromList(first, [&](FileLock& held) {
    if (!SameOwner(held, wanted) || held.bytes.begin > wanted.bytes.end ||
        held.bytes.end < wanted.bytes.begin) {
      return false;
    }
    if (held.type == wanted.type) {
      merged.bytes = {std::min(merged.bytes.begin, held.bytes.begin),
                      std::max(merged.bytes.end, held.bytes.end)};
      return true;
    }
    if (held.bytes.begin < wanted.bytes.begin) {
      held.bytes.end = wanted.bytes.begin;
    } else {
      held.bytes.begin = wanted.bytes.end;
    }
    return held.bytes.empty();
  });
  if (upper_part) Insert(*upper_part, user, taker);
  if (merged.type != FileLock::Type::kNone) Insert(merged, user, taker);
  if (dropped || merged.type != FileLock::Type::kExclusive) Announce();
  return {};
}

std::optional<FileLock> FileLocks::Test(const FileLock& wanted) {
  const RobustGuard locked = Lock();
  return FindConflict(wanted);
}

Result<std::optional<FileLock>> FileLocks::Take(const FileLock& wanted, uint32_t user,
                                                LockTaker taker, OnConflict on_conflict) {
  const RobustGuard locked = Lock();
  const std::optional<FileLock> conflict = FindConflict(wanted);
  if (!conflict) {
    if (shared_.blocked_count != 0)
      ForgetBlocked([&](const Blocked& blocked) { return SameOwner(blocked.wanted, wanted); });
    TRY(Set(wanted, user, taker));
  } else if (wanted.kind == FileLock::Kind::kFlock) {
    // As on Linux, converting an flock gives up the old lock before it waits for the new one.
    const auto own = [&](const FileLock& held) { return SameOwner(held, wanted); };
    if (DropFromList(FirstOf(wanted.inode), own)) Announce();
  } else if (wanted.kind == FileLock::Kind::kProcess && on_conflict == OnConflict::kWait) {
    TRY(NoteWait(wanted, *conflict, user));
  }
  if (conflict && on_conflict == OnConflict::kWait) NoteBlocked(wanted, taker);
  return conflict;
}

// It also forgets those that have lapsed.
void FileLocks::ForgetBlocked(FunctionRef<bool(const Blocked&)> chosen) {
  const int64_t now = WaitClockNow();
  const auto all = std::span(shared_.blocked).first(shared_.blocked_count);
  const auto over = [&](const Blocked& blocked) { return blocked.lapses < now || chosen(blocked); };
  shared_.blocked_count = std::remove_if(all.begin(), all.end(), over) - all.begin();
}

void FileLocks::NoteBlocked(const FileLock& wanted, LockTaker taker) {
  const int64_t now = WaitClockNow();
  for (Blocked& known : std::span(shared_.blocked).first(shared_.blocked_count)) {
    if (known.lapses < now || known.taker != taker || !SameOwner(known.wanted, wanted)) continue;
    known = {wanted, taker, known.since, now + kBlockedFor};
    return;
  }
  ForgetBlocked([](const Blocked& /*blocked*/) { return false; });
  if (shared_.blocked_count == shared_.blocked.size()) return;
  shared_.blocked[shared_.blocked_count] = {wanted, taker, now, now + kBlockedFor};
  shared_.blocked_count++;
}

void FileLocks::ForEachBlocked(const Shared& shared,
                               FunctionRef<void(const Blocked&, const Entry& held)> visit) {
  const auto noted = std::span(shared.blocked).first(shared.blocked_count);
  const int64_t now = WaitClockNow();
  std::unordered_multimap<InodeNumber, Blocked> by_inode;
  for (const Blocked& blocked : noted) {
    if (blocked.lapses >= now) by_inode.emplace(blocked.wanted.inode, blocked);
  }
  if (by_inode.empty()) return;
  for (const Entry& entry : std::span(shared.locks).subspan(1, shared.limit)) {
    const Entry held = entry;
    for (auto [at, end] = by_inode.equal_range(held.lock.inode); at != end; ++at) {
      if (IsInTheWay(held.lock, at->second.wanted)) visit(at->second, held);
    }
  }
}

void FileLocks::ForgetWaits(FunctionRef<bool(const LockingProcess&)> of) {
  const auto waits = std::span(shared_.waits).first(shared_.wait_count);
  const auto ended = [&](const Wait& wait) { return of(wait.waiter); };
  shared_.wait_count = std::remove_if(waits.begin(), waits.end(), ended) - waits.begin();
}

// The one search for deadlocks. As on Linux, it follows the locks of processes alone.
Status FileLocks::NoteWait(const FileLock& wanted, const FileLock& held, uint32_t user) {
  const LockingProcess& waiter = wanted.process;
  ForgetWaits([&](const LockingProcess& other) { return other == waiter; });
  // FUSE names the owners of open files' locks as it does processes. Where two owners have one
  // pid, another thread may yet release the lock.
  const bool same_process = held.pid == wanted.pid && held.process.client == waiter.client &&
                            held.process.session == waiter.session;
  if (held.kind != FileLock::Kind::kProcess || same_process) return {};

  const auto waits = std::span(shared_.waits).first(shared_.wait_count);
  LockingProcess holder = held.process;
  for (uint32_t steps = 0; steps < kMaxClients; steps++) {
    const auto next = std::ranges::find(waits, holder, &Wait::waiter);
    if (next == waits.end()) break;
    holder = next->holder;
    if (holder == waiter) return Error{EDEADLK};
  }
  const size_t most = shared_.waits.size();
  const bool has_share =
      counts_users() &&
      std::cmp_greater_equal(std::ranges::count(waits, user, &Wait::user), most / 8);
  if (waits.size() < most && !has_share)
    shared_.waits[shared_.wait_count++] = {waiter, held.process, user};
  return {};
}

void FileLocks::StopWaiting(const LockingProcess& waiter) {
  const RobustGuard locked = Lock();
  ForgetWaits([&](const LockingProcess& other) { return other == waiter; });
  ForgetBlocked([&](const Blocked& blocked) { return blocked.wanted.IsOf(waiter); });
}

void FileLocks::DropOnFile(InodeNumber inode, FunctionRef<bool(const FileLock&)> chosen) {
  const RobustGuard locked = Lock();
  const auto on_file = [&](const FileLock& held) { return held.inode == inode && chosen(held); };
  if (DropFromList(FirstOf(inode), on_file)) Announce();
}

void FileLocks::DropOfProcess(const LockingProcess& process, InodeNumber inode) {
  if (!any()) return;
  DropOnFile(inode, [&](const FileLock& held) { return held.IsOf(process); });
}

void FileLocks::DropOfProcesses(FunctionRef<bool(const LockingProcess&)> ended) {
  const RobustGuard locked = Lock();
  ForgetWaits(ended);
  bool dropped = false;
  for (Entry& entry : std::span(shared_.locks).first(std::bit_floor(shared_.limit.load()))) {
    dropped |= DropFromList(entry.first, [&](const FileLock& held) {
      return held.kind == FileLock::Kind::kProcess && ended(held.process);
    });
  }
  if (dropped) Announce();
}

void FileLocks::Transfer(const LockingProcess& from, const LockingProcess& to,
                         FunctionRef<bool(const FileLock&)> chosen) {
  const RobustGuard locked = Lock();
  for (Entry& entry : std::span(shared_.locks).subspan(1, shared_.limit)) {
    FileLock& held = entry.lock;
    if (held.inode != InodeNumber::kNone && held.IsOf(from) && chosen(held)) {
      held.process = to;
    }
  }
}

// Comes last in any change that releases a lock.
void FileLocks::Announce() {
  if (shared_.used == 0) shared_.limit = shared_.free = 0;
  // Whom each waits for is out of date, and would show false deadlocks until they have all woken.
  shared_.wait_count = 0;
  shared_.releases++;
  if (shared_.sleepers != 0) WakeAll(shared_.releases);
}

Status FileLocks::AwaitRelease(FunctionRef<Status(const std::atomic<uint32_t>&)> sleep) {
  shared_.sleepers++;
  const Status woken = sleep(shared_.releases);
  shared_.sleepers--;
  return woken;
}

}  // namespace mssdfs
