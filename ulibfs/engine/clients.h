#ifndef ULIBFS_ENGINE_CLIENTS_H_
#define ULIBFS_ENGINE_CLIENTS_H_

#include <array>
#include <atomic>
#include <vector>

#include "ulibfs/base/counters.h"
#include "ulibfs/base/process_name.h"
#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// The table of the mounts that use a volume, and this mount's place in it. Nothing here waits.
class Clients {
 public:
  struct Entry {
    bool in_use() const { return generation % 2 != 0; }

    // Held to give the id out or to reap its client, and only ever tried. The entry is right
    // wherever the holder dies.
    RobustMutex lock;
    std::atomic<uint32_t> generation;  // odd while the id is taken
    ProcessName process;               // only to be shown
  };

  struct Shared {
    void Initialize();

    std::array<Entry, kMaxClients> entries;
  };

  struct Dead {
    ClientId id;
    uint32_t generation;
  };

  Clients(Shared& shared, Neighbours& neighbours, LockOwners& lock_owners,
          Counters::Shared& counters)
      : shared_(shared), neighbours_(neighbours), lock_owners_(lock_owners), counters_(counters) {}

  // Until Become it is no client, so that none is passed over as this mount's own.
  ClientId self() const { return self_; }
  void Become(ClientId id);
  // A new client, which lives for as long as `holder` keeps its id.
  Result<ClientId> Add(Neighbours& holder);
  void Leave();

  bool Alive(ClientId id) const { return id == self_ || neighbours_.Alive(id); }
  bool IsAlone() const;
  // Whether so many ids are taken that it is worth looking for dead ones.
  bool Crowded() const;
  std::vector<Dead> FindDead() const;
  // Calls release() under the entry's lock and frees the id, unless somebody has done so already.
  // The id stays taken if release() fails, and with kLockBusy if another thread is at it now.
  Status Remove(Dead dead, FunctionRef<Status()> release);

 private:
  Shared& shared_;
  Neighbours& neighbours_;
  LockOwners& lock_owners_;
  Counters::Shared& counters_;
  ClientId self_{kMaxClients};
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_CLIENTS_H_
