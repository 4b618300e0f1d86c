#include "ulibfs/posix/file_locks.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <bit>
#include <climits>
#include <csignal>
#include <span>

namespace mssdfs {
namespace {

bool SameOwner(const FileLock& a, const FileLock& b) {
  return a.inode == b.inode && a.kind == b.kind && a.owner == b.owner;
}

}  // namespace

// A wait with a timeout ends with EINTR whatever the handler asked for, and does not say which
// signal came. So it goes on only if every handler that could have run asked for SA_RESTART.
bool HandlersRestart() {
  for (int signal = 1; signal < NSIG; signal++) {
    const bool fault = signal == SIGSEGV || signal == SIGBUS || signal == SIGFPE ||
                       signal == SIGILL || signal == SIGABRT;
    struct sigaction action = {};
    if (fault || sigaction(signal, nullptr, &action) != 0 || action.sa_handler == SIG_IGN) continue;
    const bool may_have_run = action.sa_handler != SIG_DFL || (action.sa_flags & SA_RESETHAND) != 0;
    if (may_have_run && (action.sa_flags & SA_RESTART) == 0) return false;
  }
  return true;
}

// Comes before any use of the lists.
class FileLocks::Change {
 public:
  explicit Change(FileLocks& locks) : shared_(locks.shared_) {
    if (std::exchange(shared_.changing, true)) locks.Relink();
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  Change(const Change&) = delete;
  Change& operator=(const Change&) = delete;
  ~Change() {
    if (shared_.used == 0) shared_.limit = shared_.free = 0;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    shared_.changing = false;
  }

 private:
  Shared& shared_;
};

// The lists double in number with the entries, so that an empty table touches no memory.
uint32_t& FileLocks::FirstOf(InodeNumber inode) const {
  const uint32_t scattered = Raw(inode) * 0x9e3779b1;
  return shared_.locks[uint64_t{scattered} * std::bit_floor(shared_.limit) >> 32].first;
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

std::optional<FileLock> FileLocks::FindConflict(const FileLock& wanted) {
  if (wanted.type == FileLock::Type::kNone) return {};
  const Change change(*this);
  // Of several, the lowest, which does not depend on the order of the list.
  std::optional<FileLock> lowest;
  for (uint32_t at = FirstOf(wanted.inode); at != 0; at = shared_.locks[at].next) {
    const FileLock& held = shared_.locks[at].lock;
    if (held.inode == wanted.inode && !SameOwner(held, wanted) &&
        (held.kind == FileLock::Kind::kFlock) == (wanted.kind == FileLock::Kind::kFlock) &&
        (held.type == FileLock::Type::kExclusive || wanted.type == FileLock::Type::kExclusive) &&
        !held.bytes.Within(wanted.bytes).empty() &&
        (!lowest || held.bytes.begin <= lowest->bytes.begin)) {
      lowest = held;
    }
  }
  return lowest;
}

void FileLocks::Insert(const FileLock& lock, uint32_t user) {
  if (shared_.free == 0) {
    shared_.limit++;
    std::has_single_bit(shared_.limit) ? Relink() : Link(shared_.limit);
  }
  const uint32_t number = std::exchange(shared_.free, shared_.locks[shared_.free].next);
  Entry& entry = shared_.locks[number];
  FileLock unowned = lock;
  unowned.inode = InodeNumber::kNone;
  entry.lock = unowned;
  entry.user = user;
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

template <typename Match>
void FileLocks::DropIf(InodeNumber inode, const Match& match) {
  if (shared_.limit == 0) return;
  const Change change(*this);
  bool dropped = false;
  if (inode != InodeNumber::kNone) {
    dropped = DropFromList(
        FirstOf(inode), [&](const FileLock& held) { return held.inode == inode && match(held); });
  } else {
    for (Entry& entry : std::span(shared_.locks).first(std::bit_floor(shared_.limit))) {
      dropped |= DropFromList(entry.first, match);
    }
  }
  if (dropped) Announce();
}

Status FileLocks::Set(FileLock wanted, uint32_t user) {
  // This may allocate, so it comes before any change.
  const bool over_limit = counts_users() && locks_of_user_[user] >= user_limit_;
  const Change change(*this);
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
  if (upper_part) Insert(*upper_part, user);
  if (merged.type != FileLock::Type::kNone) Insert(merged, user);
  if (dropped || merged.type != FileLock::Type::kExclusive) Announce();
  return {};
}

void FileLocks::DropOfProcess(ClientId client, InodeNumber inode) {
  DropIf(inode, [&](const FileLock& held) {
    return held.kind == FileLock::Kind::kProcess && held.owner == Raw(client);
  });
}

void FileLocks::DropOfOpenFile(OpenFileId id, InodeNumber inode) {
  DropIf(inode, [&](const FileLock& held) {
    return held.kind != FileLock::Kind::kProcess && held.owner == Raw(id);
  });
}

void FileLocks::DropOfOwner(const FileLock& like) {
  DropIf(like.inode, [&](const FileLock& held) { return SameOwner(held, like); });
}

void FileLocks::Transfer(ClientId from, ClientId to, FunctionRef<bool(const FileLock&)> chosen) {
  for (Entry& entry : std::span(shared_.locks).subspan(1, shared_.limit)) {
    FileLock& held = entry.lock;
    if (held.inode != InodeNumber::kNone && held.kind == FileLock::Kind::kProcess &&
        held.owner == Raw(from) && chosen(held)) {
      held.owner = Raw(to);
    }
  }
}

Status FileLocks::NoteWaiting(ClientId client, std::optional<ClientId> blocker) {
  shared_.waits_for[Raw(client)] = 0;
  if (!blocker) return {};
  uint32_t next = Raw(*blocker) + 1;
  for (uint32_t steps = 0; next != 0 && steps < kMaxClients; steps++) {
    if (next - 1 == Raw(client)) return Error{EDEADLK};
    next = shared_.waits_for[next - 1];
  }
  shared_.any_waits = true;
  shared_.waits_for[Raw(client)] = Raw(*blocker) + 1;
  return {};
}

void FileLocks::Announce() {
  // Whom each waits for is out of date, and would show false deadlocks until they have all woken.
  if (shared_.any_waits) shared_.waits_for = {};
  shared_.any_waits = false;
  shared_.releases++;
  if (shared_.waiters != 0) syscall(SYS_futex, &shared_.releases, FUTEX_WAKE, INT_MAX);
}

Status FileLocks::Wait(uint32_t seen) {
  // Programs under the preload commonly give up a lock by ending.
  const timespec moment{0, interrupted_ != nullptr ? 20'000'000 : 100'000'000};
  shared_.waiters++;
  const bool interrupted =
      syscall(SYS_futex, &shared_.releases, FUTEX_WAIT, seen, &moment) != 0 && errno == EINTR;
  shared_.waiters--;
  if (interrupted_ != nullptr) return interrupted_() ? Error{EINTR} : Status();
  return interrupted && !HandlersRestart() ? Error{EINTR} : Status();
}

}  // namespace mssdfs
