#include "ulibfs/engine/clients.h"

#include <unistd.h>

#include <algorithm>

namespace mssdfs {

void Clients::Shared::Initialize() {
  for (Entry& entry : entries) entry.lock.Initialize();
}

Result<ClientId> Clients::Add(Neighbours& holder) {
  for (uint32_t id = 0; id < kMaxClients; id++) {
    Entry& entry = shared_.entries[id];
    if (entry.in_use()) continue;
    const RobustTryGuard locked(entry.lock);
    if (!locked.held() || entry.in_use() || !holder.Adopt(ClientId{id})) continue;
    lock_owners_.Reap(id);
    counters_.Release(id);
    entry.process = ProcessName::OfSelf();
    entry.generation++;
    return ClientId{id};
  }
  return Error{EUSERS, "the volume is already in use by as many processes as it allows, 512"};
}

void Clients::Become(ClientId id) {
  self_ = id;
  lock_owners_.SetUser(Raw(id));
  // A child of fork was added by its parent.
  ProcessName& process = shared_.entries[Raw(id)].process;
  if (process.pid != getpid()) process = ProcessName::OfSelf();
}

void Clients::Leave() { shared_.entries[Raw(self_)].generation++; }

bool Clients::IsAlone() const {
  return std::ranges::count_if(shared_.entries, &Entry::in_use) == 1;
}

bool Clients::Crowded() const { return shared_.entries[kMaxClients / 8].in_use(); }

std::vector<Clients::Dead> Clients::FindDead() const {
  std::vector<Dead> dead;
  for (uint32_t id = 0; id < kMaxClients; id++) {
    // A client is alive before its entry shows it, and leaves before it ceases to be.
    const std::atomic<uint32_t>& generation = shared_.entries[id].generation;
    const uint32_t seen = generation;
    if (shared_.entries[id].in_use() && !Alive(ClientId{id}) && generation == seen) {
      dead.push_back({ClientId{id}, seen});
    }
  }
  return dead;
}

Status Clients::Remove(Dead dead, FunctionRef<Status()> release) {
  Entry& entry = shared_.entries[Raw(dead.id)];
  const RobustTryGuard locked(entry.lock);
  if (entry.generation != dead.generation) return {};
  if (!locked.held()) return kLockBusy;
  TRY(release());
  lock_owners_.Reap(Raw(dead.id));
  entry.generation++;
  return {};
}

}  // namespace mssdfs
