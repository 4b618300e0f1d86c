#ifndef MSSDFS_TOOLS_COMMON_ENGINE_INTERNALS_H_
#define MSSDFS_TOOLS_COMMON_ENGINE_INTERNALS_H_

#include "ulibfs/engine/engine.h"

namespace mssdfs {

// An engine's layers, for the tools and the tests. No front end uses it.
struct EngineInternals {
  explicit EngineInternals(ulibfs_volume* volume) : engine(Engine::Of(volume)) {}

  // kNone if the descriptor is not open.
  InodeNumber InodeOf(int fd) const { return engine.descriptors_.Find(fd)->inode; }
  InodeLock& LockOf(InodeNumber inode) const { return engine.inode_locks_.Of(inode); }

  Engine& engine;
  SharedState& shared = engine.shared_;
  Storage& storage = engine.storage_;
  Files& files = engine.files_;
  Evictor& evictor = engine.write_back_.evictor();
  Sealer& sealer = engine.sealer_;
  OpenFiles& open_files = engine.open_files_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_ENGINE_INTERNALS_H_
