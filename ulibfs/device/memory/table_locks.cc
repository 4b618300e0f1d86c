#include "ulibfs/device/memory/table_locks.h"

#include <cerrno>

namespace mssdfs {
namespace {

bool IsEmpty(ppt_logs logs) { return logs.groups == 0 && !logs.main; }

// The repair itself has to wait until the caller has all the locks that the dead owner had.
auto NoteDeath(TableLocks::Shared::Log& log) {
  return [&log] {
    log.writer = LockOwner::kNobody;
    return Status();
  };
}

int WaitForChunks(void* /*context*/, unsigned attempt, bool may_fail) {
  // Whoever holds them mostly lets go within a microsecond or two.
  constexpr unsigned kAttemptsBeforeNap = 64;
  constexpr int kPausesPerAttempt = 8;
  if (attempt < kAttemptsBeforeNap) {
    for (int pause = 0; pause < kPausesPerAttempt; pause++) __builtin_ia32_pause();
    return 0;
  }
  if (Patience::Nap()) return 0;
  if (may_fail) return -EBUSY;
  const Patience one_more(1);
  Patience::Nap();
  return 0;
}

}  // namespace

void TableLocks::Shared::Initialize() {
  for (Log& log : logs) log.lock.Initialize();
}

void TableLocks::Share(Shared* shared) {
  shared_ = shared;
  Attach();
}

void TableLocks::Attach() {
  if (shared_ == nullptr || table_.groups == 0) return ppt_share(&table_, nullptr);
  scratch_ = std::make_unique_for_overwrite<ScratchPage[]>(table_.groups);
  const ppt_host host{
      .shared = &shared_->table,
      .free_estimate = &shared_->table.free_estimate,
      .credit_is_hidden = false,
      .scratch = reinterpret_cast<uint8_t*>(scratch_.get()),
      .reclaim = [](void* self, unsigned log) { static_cast<TableLocks*>(self)->Reclaim(log); },
      .wait = WaitForChunks,
      .context = this};
  ppt_share(&table_, &host);
}

void TableLocks::RequireRecovery() {
  if (shared_ != nullptr) shared_->table.ready = shared_->table.free_estimate = 0;
}

void TableLocks::Reclaim(unsigned log) {
  Shared::Log& own = shared_->logs[log];
  if (!own.lock.TryLock(NoteDeath(own)).ok()) return;
  ppt_yield(&table_, log, /*abandoned=*/own.writer != 0);
  own.lock.Unlock();
}

bool TableLocks::Lock(ppt_logs logs) {
  const bool several = logs.main && logs.groups != 0;
  ppt_logs taken{};
  unsigned log = 0;
  ppt_for_each_log(log, logs) {
    Shared::Log& own = shared_->logs[log];
    if (!own.lock.Lock(NoteDeath(own)).ok()) {
      Unlock(taken);
      return false;
    }
    taken.groups |= ppt_one_log(log).groups;
    if (several) ppt_yield(&table_, log, /*abandoned=*/own.writer != 0);
  }
  return true;
}

void TableLocks::Unlock(ppt_logs logs) {
  unsigned log = 0;
  ppt_for_each_log(log, logs) shared_->logs[log].lock.Unlock();
}

ppt_logs TableLocks::Unrepaired(ppt_logs logs) const {
  ppt_logs found{};
  unsigned log = 0;
  ppt_for_each_log(log, logs) {
    if (shared_->logs[log].writer == 0) continue;
    found.groups |= ppt_one_log(log).groups;
    found.main |= log == PPT_MAIN_LOG;
  }
  return found;
}

// Wherever a thread dies in here, each log that `spanned` names has a writer.
void TableLocks::SetWriter(ppt_logs logs, uint64_t token) {
  if (logs.main && token == 0) shared_->spanned.store(0, std::memory_order_release);
  unsigned log = 0;
  ppt_for_each_log(log, logs) shared_->logs[log].writer.store(token, std::memory_order_release);
  if (logs.main && token != 0) shared_->spanned.store(logs.groups, std::memory_order_release);
}

int TableLocks::Repair(ppt_logs logs) {
  const int error = ppt_ready(&table_) ? ppt_repair(&table_, logs) : ppt_recover(&table_);
  if (logs.main) after_repair_();
  if (error == 0) SetWriter(logs, 0);
  return error;
}

int TableLocks::LockAndRepair(ppt_logs& logs) {
  const ppt_logs all = ppt_all_logs(&table_);
  while (true) {
    if (!Lock(logs)) return -EBUSY;
    const ppt_logs dead = ppt_ready(&table_) ? Unrepaired(logs) : all;
    if (IsEmpty(dead)) [[likely]] {
      return 0;
    }
    const uint64_t spanned = shared_->spanned;
    ppt_logs needed = ppt_join_logs(logs, dead);
    if (dead.main || (dead.groups & spanned) != 0) needed = ppt_join_logs(needed, {spanned, true});
    int error = 0;
    if (ppt_logs_include(logs, needed)) {
      error = Repair(dead);
      if (error == 0) return 0;
      // Another log may have the pages that are kept for a release.
      needed = all;
    }
    Unlock(logs);
    if (error != 0 && (error != -ENOSPC || ppt_logs_include(logs, all))) return error;
    logs = needed;
  }
}

int TableLocks::Run(ppt_logs logs, FunctionRef<int()> change) {
  if (shared_ == nullptr) return change();
  if (const int error = LockAndRepair(logs); error != 0) return error;
  LockOwner& self = LockOwner::Enter(shared_);
  SetWriter(logs, self.token());
  const int result = change();
  SetWriter(logs, 0);
  self.Leave();
  Unlock(logs);
  return result;
}

bool TableLocks::IsAbandoned(unsigned log) const {
  const std::atomic<uint64_t>& writer = shared_->logs[log].writer;
  const uint64_t seen = writer;
  if (seen == 0) return false;
  LockOwner& self = LockOwner::Enter(shared_);
  const bool alive = self.IsAlive(seen);
  self.Leave();
  // A writer who has finished since may have given up its record too. A dead one may have been
  // renamed by NoteDeath.
  const uint64_t now = writer;
  return now == LockOwner::kNobody || (!alive && now == seen);
}

bool TableLocks::AnyAbandoned() const {
  if (shared_ == nullptr) return false;
  unsigned log = 0;
  ppt_for_each_log(log, ppt_all_logs(&table_)) {
    if (IsAbandoned(log)) return true;
  }
  return false;
}

int TableLocks::RepairAbandoned() {
  if (shared_ == nullptr) return 0;
  const auto try_repair = [this](unsigned log) {
    // Whoever has the lock may finish the repair, and then stop in a change of its own.
    const Patience none(0);
    return Run(ppt_one_log(log), [] { return 0; });
  };
  unsigned log = 0;
  ppt_for_each_log(log, ppt_all_logs(&table_)) {
    while (IsAbandoned(log)) {
      const int error = try_repair(log);
      if (error != 0 && (error != -EBUSY || !Patience::Nap())) return error;
    }
  }
  return 0;
}

}  // namespace mssdfs
