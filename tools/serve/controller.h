#ifndef MSSDFS_TOOLS_SERVE_CONTROLLER_H_
#define MSSDFS_TOOLS_SERVE_CONTROLLER_H_

#include "tools/serve/files/merge_lock.h"
#include "tools/serve/sessions/sessions.h"

namespace mssdfs::firmware {
struct Ssd;
}  // namespace mssdfs::firmware

namespace mssdfs::service {

// What the device CPUs share.
struct Controller {
  static FileTable::Sizes SizesFor(uint64_t device_ram, uint64_t host_cache) {
    return {device_ram, host_cache, sizeof(ServedFile) + sizeof(OpenFile)};
  }

  // `host` holds the host cache.
  Controller(Engine& mounted, const FileTable::Sizes& sizes, Mapping host, uint32_t connections,
             uint32_t cpus)
      : device_cpus(cpus),
        engine(mounted),
        // Half of the engine's descriptors.
        accounts(connections,
                 std::min<uint64_t>(FileTable::MostOpens(sizes), Descriptors::kLimit / 2), cpus),
        files(sizes, std::move(host), cpus),
        lock_waits(engine.file_locks()),
        merges(cpus),
        sessions(engine, accounts, lock_waits) {
    engine.ServeOthers();
    engine.LeaveCallsUncounted();
    engine.file_locks().LimitEachUserTo(Accounts::kLocksOfUser);
  }

  const uint32_t device_cpus;
  std::shared_ptr<firmware::Ssd> model;  // on the `sim` back end
  Engine& engine;
  StatusVersion status{engine};
  Accounts accounts;
  FileTable files;
  LockWaits lock_waits;
  MergeLock merges;
  alignas(kLineBytes) MappingLeases mapping_leases;
  Sessions sessions;
  alignas(kLineBytes) std::atomic<uint32_t> sleeping_cpus{0};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_CONTROLLER_H_
