// The C API: snapshots.
#include "ulibfs/format/snapshots.h"

#include <memory>
#include <vector>

#include "ulibfs/api/call.h"
#include "ulibfs/api/mount.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/mkfs/rollback.h"
#include "ulibfs/remote/client.h"
#include "ulibfs/space/snapshots/listing.h"

namespace mssdfs {
namespace {

// Without the live files, a snapshot counts as its own all that no other snapshot has.
Result<std::vector<ulibfs_snapshot_info>> ListSnapshotsOf(const char* volume) {
  if (volume == nullptr) return kNullPath;
  const bool served = remote::IsSocket(volume);
  if (!served && SnapshotPath::Parse(volume))
    return Error{EINVAL, "give the volume, and not one of its snapshots"};
  const Result<ulibfs_volume*> opened =
      MountAny(volume, served ? nullptr : "ro,background=off,discard=off");
  if (!opened.ok() && !served)
    return ListSnapshots(*TRY(OpenBlockZone(volume, ZoneFile::Access::kSnapshots)).block, nullptr);
  const std::unique_ptr<Volume> mounted(static_cast<Volume*>(TRY(opened)));
  std::vector<ulibfs_snapshot_info> all(kMaxSnapshots);
  const Result<uint64_t> bytes =
      mounted->Call(request::ListSnapshots{{all.data(), all.size() * sizeof(all[0])}});
  // The unmount may overwrite the error's text.
  const std::string why = bytes.ok() ? "" : Describe(bytes.error());
  Ignore(mounted->Call(request::Unmount{}));
  if (!bytes.ok()) return FailureWithText(bytes.code(), why);
  all.resize(*bytes / sizeof(all[0]));
  return all;
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

int ulibfs_snapshot_create(ulibfs_volume* volume, const char* name) {
  return Call(volume, {"snapshot create", name}, request::CreateSnapshot{name});
}

int ulibfs_snapshot_delete(ulibfs_volume* volume, const char* name) {
  return Call(volume, {"snapshot delete", name}, request::DeleteSnapshot{name});
}

int ulibfs_snapshot_list(const char* volume, void (*visit)(void*, const ulibfs_snapshot_info*),
                         void* context) {
  return Guarded({"snapshot list", volume}, [&]() -> Status {
    if (visit == nullptr) return kNullBuffer;
    for (const ulibfs_snapshot_info& snapshot : TRY(ListSnapshotsOf(volume)))
      visit(context, &snapshot);
    return {};
  });
}

int ulibfs_snapshot_rollback(const char* volume, const char* name) {
  return Guarded({"snapshot rollback", volume}, [&]() -> Status {
    if (volume == nullptr || name == nullptr) return kNullPath;
    return RollBackVolume(volume, name);
  });
}
