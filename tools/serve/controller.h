#ifndef MSSDFS_TOOLS_SERVE_CONTROLLER_H_
#define MSSDFS_TOOLS_SERVE_CONTROLLER_H_

#include <shared_mutex>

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
                 std::min<uint64_t>(FileTable::MostOpens(sizes), Descriptors::kLimit / 2)),
        files(sizes, std::move(host)),
        lock_waits(engine.file_locks()),
        sessions(engine, accounts, lock_waits) {
    engine.ServeOthers();
    engine.file_locks().LimitEachUserTo(Accounts::kLocksOfUser);
  }

  const uint32_t device_cpus;
  std::shared_ptr<firmware::Ssd> model;  // on the `sim` back end
  Engine& engine;
  StatusVersion status{engine};
  Accounts accounts;
  FileTable files;
  LockWaits lock_waits;
  MappingLeases mapping_leases;
  // A merge writes some bytes back as it read them, so it holds this shared. A command that changes
  // a file's bytes from outside its queue holds it alone. It comes before the engine's locks.
  std::shared_mutex merges;
  Sessions sessions;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_CONTROLLER_H_
