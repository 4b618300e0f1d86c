#include "ulibfs/posix/file_locks.h"

#include <linux/futex.h>
#include <sys/syscall.h>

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

std::optional<FileLock> FileLocks::FindConflict(const FileLock& wanted) const {
  if (wanted.type == FileLock::Type::kNone) return {};
  for (const FileLock& held : std::span(shared_.locks).first(shared_.limit)) {
    if (held.inode == wanted.inode && !SameOwner(held, wanted) &&
        (held.kind == FileLock::Kind::kFlock) == (wanted.kind == FileLock::Kind::kFlock) &&
        (held.type == FileLock::Type::kExclusive || wanted.type == FileLock::Type::kExclusive) &&
        !held.bytes.Within(wanted.bytes).empty()) {
      return held;
    }
  }
  return {};
}

void FileLocks::Insert(FileLock lock) {
  uint32_t at = 0;
  while (at < shared_.limit && shared_.locks[at].inode != InodeNumber::kNone) at++;
  const InodeNumber inode = std::exchange(lock.inode, InodeNumber::kNone);
  shared_.locks[at] = lock;
  shared_.limit = std::max(shared_.limit, at + 1);
  std::atomic_ref(shared_.locks[at].inode).store(inode, std::memory_order_release);
}

bool FileLocks::OverLimit(uint32_t user) const {
  const auto theirs = [user](const FileLock& held) {
    return held.inode != InodeNumber::kNone && held.user == user;
  };
  return shared_.limit >= user_limit_ &&
         std::ranges::count_if(std::span(shared_.locks).first(shared_.limit), theirs) >=
             user_limit_;
}

Status FileLocks::Set(FileLock wanted, uint32_t user) {
  wanted.user = user;
  const auto all = std::span(shared_.locks);
  const auto unused = [](const FileLock& lock) { return lock.inode == InodeNumber::kNone; };
  const auto splits = [&](const FileLock& held) {
    return SameOwner(held, wanted) && held.bytes.begin < wanted.bytes.begin &&
           held.bytes.end > wanted.bytes.end;
  };
  const auto grows = [&] {
    return wanted.type != FileLock::Type::kNone || std::any_of(all.begin(), all.end(), splits);
  };
  if (shared_.limit + 2 > all.size() && std::count_if(all.begin(), all.end(), unused) < 2 &&
      grows()) {
    return Error{ENOLCK, "the volume has too many file locks"};
  }
  if (OverLimit(wanted.user) && grows()) {
    return Error{ENOLCK, "this user has as many file locks as the service allows"};
  }
  FileLock merged = wanted;
  std::optional<FileLock> upper_part;
  for (FileLock& held : all.first(shared_.limit)) {
    if (!SameOwner(held, wanted) || held.bytes.begin > wanted.bytes.end ||
        held.bytes.end < wanted.bytes.begin) {
      continue;
    }
    if (held.type == wanted.type) {
      merged.bytes = {std::min(merged.bytes.begin, held.bytes.begin),
                      std::max(merged.bytes.end, held.bytes.end)};
      held.bytes = {};
    } else if (held.bytes.begin < wanted.bytes.begin) {
      if (splits(held)) upper_part.emplace(held).bytes.begin = wanted.bytes.end;
      held.bytes.end = wanted.bytes.begin;
    } else {
      held.bytes.begin = wanted.bytes.end;
    }
  }
  DropIf([](const FileLock& held) { return held.bytes.empty(); });
  if (upper_part) {
    upper_part->user = wanted.user;
    Insert(*upper_part);
  }
  if (merged.type != FileLock::Type::kNone) Insert(merged);
  if (merged.type != FileLock::Type::kExclusive) Announce();
  return {};
}

template <typename Match>
void FileLocks::DropIf(const Match& match) {
  bool dropped = false;
  for (FileLock& held : std::span(shared_.locks).first(shared_.limit)) {
    if (held.inode == InodeNumber::kNone || !match(held)) continue;
    held.inode = InodeNumber::kNone;
    dropped = true;
  }
  if (!dropped) return;
  while (shared_.limit > 0 && shared_.locks[shared_.limit - 1].inode == InodeNumber::kNone) {
    shared_.limit--;
  }
  Announce();
}

void FileLocks::DropOfProcess(ClientId client, InodeNumber inode) {
  DropIf([&](const FileLock& held) {
    return held.kind == FileLock::Kind::kProcess && held.owner == Raw(client) &&
           (inode == InodeNumber::kNone || held.inode == inode);
  });
}

void FileLocks::DropOfOpenFile(OpenFileId id) {
  DropIf([&](const FileLock& held) {
    return held.kind != FileLock::Kind::kProcess && held.owner == Raw(id);
  });
}

void FileLocks::DropOfOwner(const FileLock& like) {
  DropIf([&](const FileLock& held) { return SameOwner(held, like); });
}

void FileLocks::Transfer(ClientId from, ClientId to, FunctionRef<bool(const FileLock&)> chosen) {
  for (FileLock& held : std::span(shared_.locks).first(shared_.limit)) {
    if (held.kind == FileLock::Kind::kProcess && held.owner == Raw(from) && chosen(held)) {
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
