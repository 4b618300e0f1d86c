#include "ulibfs/engine/clients.h"

namespace mssdfs {

Result<ClientId> Clients::Add(Neighbours& holder) {
  const RobustGuard locked(shared_.lock);
  for (uint32_t id = 0; id < kMaxClients; id++) {
    auto& entry = shared_.entries[id];
    if (entry.in_use || !holder.Adopt(ClientId{id})) continue;
    lock_owners_.Reap(id);
    entry.generation++;
    entry.in_use = true;
    return ClientId{id};
  }
  return Error{EUSERS, "the volume is already in use by as many processes as it allows, 512"};
}

void Clients::Leave() {
  const RobustGuard locked(shared_.lock);
  shared_.entries[Raw(self_)].in_use = false;
}

bool Clients::Crowded() const {
  const RobustGuard locked(shared_.lock);
  return shared_.entries[kMaxClients / 8].in_use;
}

std::vector<Clients::Dead> Clients::FindDead() const {
  std::vector<Dead> dead;
  {
    const RobustGuard locked(shared_.lock);
    for (uint32_t id = 0; id < kMaxClients; id++) {
      if (shared_.entries[id].in_use && ClientId{id} != self_)
        dead.push_back({ClientId{id}, shared_.entries[id].generation});
    }
  }
  std::erase_if(dead, [this](Dead other) { return Alive(other.id); });
  return dead;
}

void Clients::Remove(Dead dead, FunctionRef<void()> release) {
  const RobustGuard locked(shared_.lock);
  auto& entry = shared_.entries[Raw(dead.id)];
  if (!entry.in_use || entry.generation != dead.generation) return;
  release();
  lock_owners_.Reap(Raw(dead.id));
  entry.in_use = false;
}

}  // namespace mssdfs
