#include "ulibfs/api/mount.h"

#include <filesystem>

#include "ulibfs/api/call.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/engine/snapshot_device.h"
#include "ulibfs/remote/client.h"

namespace mssdfs {

Result<ulibfs_volume*> MountAny(const char* volume, const char* options) {
  if (volume == nullptr) return kNullPath;
  MountOptions parsed = TRY(MountOptions::Parse(options != nullptr ? options : ""));
  std::error_code no_directory;
  parsed.path = std::filesystem::absolute(volume, no_directory);
  if (remote::IsSocket(volume)) return TRY(remote::Client::Connect(volume, parsed)).release();
  if (const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(volume))
    return TRY(Engine::Open(TRY(OpenSnapshot(*snapshot, parsed)), parsed)).release();
  const auto mounted = [&]() -> Result<ulibfs_volume*> {
    return TRY(Engine::Open(TRY(OpenDevice(volume, ZoneFile::Access::kShared)), parsed)).release();
  }();
  return mounted.ok() ? mounted : AdviseRollback(volume, mounted.error());
}

}  // namespace mssdfs
