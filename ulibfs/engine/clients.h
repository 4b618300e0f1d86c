#ifndef ULIBFS_ENGINE_CLIENTS_H_
#define ULIBFS_ENGINE_CLIENTS_H_

#include <array>
#include <vector>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// The table of the mounts that use a volume, and this mount's place in it.
class Clients {
 public:
  struct Shared {
    // Guards the entries, which are right wherever its owner dies. See Engine for the lock order.
    RobustMutex lock;
    struct {
      bool in_use;
      uint32_t generation;
    } entries[kMaxClients];  // NOLINT(modernize-avoid-c-arrays)
  };

  struct Dead {
    ClientId id;
    uint32_t generation;
  };

  Clients(Shared& shared, Neighbours& neighbours, LockOwners& lock_owners)
      : shared_(shared), neighbours_(neighbours), lock_owners_(lock_owners) {}

  // Until Become it is no client, so that none is passed over as this mount's own.
  ClientId self() const { return self_; }
  void Become(ClientId id) {
    self_ = id;
    lock_owners_.SetUser(Raw(id));
  }
  // A new client, which lives for as long as `holder` keeps its id.
  Result<ClientId> Add(Neighbours& holder);
  void Leave();

  bool Alive(ClientId id) const { return id == self_ || neighbours_.Alive(id); }
  // Whether so many ids are taken that it is worth looking for dead ones.
  bool Crowded() const;
  std::vector<Dead> FindDead() const;
  // Calls release(), under the lock, and frees the id, unless somebody else has done so already.
  void Remove(Dead dead, FunctionRef<void()> release);

 private:
  Shared& shared_;
  Neighbours& neighbours_;
  LockOwners& lock_owners_;
  ClientId self_{kMaxClients};
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_CLIENTS_H_
