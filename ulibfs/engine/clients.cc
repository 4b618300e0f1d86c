#include "ulibfs/engine/clients.h"

#include <algorithm>

namespace mssdfs {
namespace {

bool InUse(uint32_t generation) { return generation % 2 != 0; }

}  // namespace

void Clients::Shared::Initialize() {
  for (Entry& entry : entries) entry.lock.Initialize();
}

Result<ClientId> Clients::Add(Neighbours& holder) {
  for (uint32_t id = 0; id < kMaxClients; id++) {
    Entry& entry = shared_.entries[id];
    if (InUse(entry.generation)) continue;
    const RobustTryGuard locked(entry.lock);
    if (!locked.held() || InUse(entry.generation) || !holder.Adopt(ClientId{id})) continue;
    lock_owners_.Reap(id);
    entry.generation++;
    return ClientId{id};
  }
  return Error{EUSERS, "the volume is already in use by as many processes as it allows, 512"};
}

void Clients::Leave() { shared_.entries[Raw(self_)].generation++; }

bool Clients::IsAlone() const {
  return std::ranges::count_if(shared_.entries,
                               [](const Entry& entry) { return InUse(entry.generation); }) == 1;
}

bool Clients::Crowded() const { return InUse(shared_.entries[kMaxClients / 8].generation); }

std::vector<Clients::Dead> Clients::FindDead() const {
  std::vector<Dead> dead;
  for (uint32_t id = 0; id < kMaxClients; id++) {
    // A client is alive before its entry shows it, and leaves before it ceases to be.
    const std::atomic<uint32_t>& generation = shared_.entries[id].generation;
    const uint32_t seen = generation;
    if (InUse(seen) && !Alive(ClientId{id}) && generation == seen) {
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
