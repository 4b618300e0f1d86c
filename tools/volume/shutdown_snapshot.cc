#include "tools/volume/shutdown_snapshot.h"

#include <sys/stat.h>
#include <sys/xattr.h>

#include <filesystem>

#include "tools/common/busy_volume.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/api/mount.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/engine/snapshot_device.h"
#include "ulibfs/mkfs/rollback.h"
#include "ulibfs/names/acl.h"
#include "ulibfs/space/snapshots/listing.h"
#include "ulibfs/space/snapshots/shutdown_mark.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

constexpr const char* kInUse = "-in-use";

// The text of an error lasts only until the thread's next one.
class KeptStatus {
 public:
  explicit KeptStatus(Status status)
      : code_(status.code()), why_(status.ok() ? "" : Describe(status.error())) {}
  Status get() const { return code_ == 0 ? Status() : FailureWithText(code_, why_); }

 private:
  const int code_;
  const std::string why_;
};

std::string NewShutdownName(const Catalog& catalog) {
  for (uint64_t number = uint64_t{catalog.root.last_id} + 1;; number++) {
    std::string name = fmt::format("shutdown-{}", number);
    if (!catalog.Find(name).ok()) return name;
  }
}

Result<FileAccess> AccessOf(const std::filesystem::path& path) {
  struct stat status = {};
  if (stat(path.c_str(), &status) != 0) return SystemFailure("examine", path.native());
  // With an ACL the group's bits are its mask, which the group itself must not gain.
  std::array<char, kPageBytes> value{};
  const ssize_t bytes = getxattr(path.c_str(), kAccessAclName.data(), value.data(), value.size());
  if (Acl acl; bytes > 0 && acl.Parse({value.data(), static_cast<size_t>(bytes)}).ok()) {
    const Credentials member{AclEntry::kNoId, status.st_gid, {}};
    status.st_mode &= ~S_IRWXG | acl.RightsOf(member, status.st_gid) << 3;
  }
  return FileAccess{status.st_uid, status.st_gid, status.st_mode & 07777};
}

Result<ShutdownMark> MarkFor(const Device& device, uint32_t snapshot) {
  std::error_code ignored;
  const auto image = std::filesystem::canonical(device.memory_file.path(), ignored);
  return ShutdownMark{snapshot, 0, 0, TRY(AccessOf(image)), TRY(AccessOf(image.parent_path()))};
}

// Whether the flash that only this snapshot holds would surely make room for a new one.
Result<bool> WouldMakeRoom(Engine& engine, const SnapshotRecord& record) {
  Storage& storage = EngineInternals(&engine).storage;
  ulibfs_volume_info info{};
  TRY(engine.Call(request::Info{&info}));
  const uint64_t in_memory = info.memory_zone.bytes - info.memory_zone.free_bytes;
  const uint64_t needed = in_memory + in_memory / 8 + 2 * kMiB;
  for (const ulibfs_snapshot_info& each : TRY(ListSnapshots(storage.block(), &storage.memory()))) {
    if (std::string_view(each.name) == record.name.data())
      return info.block_zone.free_bytes + each.own_bytes >= needed;
  }
  return false;
}

// The earlier snapshot may be all that a reboot leaves, so it goes first only if it has to.
Status ReplaceSnapshot(Engine& engine, const std::optional<SnapshotRecord>& earlier,
                       const std::string& name) {
  const auto create = [&] { return engine.Call(request::CreateSnapshot{name.c_str()}); };
  const auto remove = [&] { return engine.Call(request::DeleteSnapshot{earlier->name.data()}); };
  const KeptStatus created(create());
  if (!earlier) return created.get();
  if (created.get().ok()) {
    // If it stays, that only costs flash.
    Ignore(remove());
    return {};
  }
  if (created.get().code() != ENOSPC || !TRY(WouldMakeRoom(engine, *earlier))) return created.get();
  TRY(remove());
  return create();
}

// The device stays locked from the snapshot to the mark, so nothing can come between them.
Result<std::string> SaveAlone(Device device) {
  TRY(IdentifyVolume(device));
  const Catalog before = TRY(Catalog::Read(*device.block));
  if (device.block_file.InMemory())
    fmt::print(stderr,
               "mssdfs snapshot save: warning: {} is in RAM, so no snapshot outlives a reboot\n",
               device.block_file.path());
  BlockZone& block = *device.block;
  const std::optional<SnapshotRecord> earlier = FindMarkedSnapshot(before);
  if (TRY(IsMarkCurrent(block, before))) {
    // The image may have a new owner.
    TRY(WriteShutdownMark(block, TRY(MarkFor(device, earlier->id))));
    return fmt::format("the snapshot {} still holds all of it", earlier->name.data());
  }
  ShutdownMark mark = TRY(MarkFor(device, 0));
  const std::string name = NewShutdownName(before);
  device.neighbours = std::make_unique<NoNeighbours>();
  const std::unique_ptr<Engine> engine = TRY(Engine::Open(std::move(device), {.seal_seconds = 0}));
  const KeptStatus replaced(ReplaceSnapshot(*engine, earlier, name));
  for (const SnapshotRecord& old : before.records) {
    const std::string_view old_name = old.name.data();
    if (replaced.get().ok() && old_name.starts_with("shutdown-") && old_name.ends_with(kInUse))
      Ignore(engine->Call(request::DeleteSnapshot{old.name.data()}));
  }
  const KeptStatus unmounted(engine->Call(request::Unmount{}));
  TRY(replaced.get());
  TRY(unmounted.get());
  mark.snapshot = TRY(TRY(Catalog::Read(block)).Find(name)).id;
  TRY(WriteShutdownMark(block, mark));
  return fmt::format("saved as the snapshot {}", name);
}

// Returns the snapshot's name.
Result<std::string> SaveBesideOthers(const std::string& volume) {
  const std::unique_ptr<Volume> mounted(
      static_cast<Volume*>(TRY(MountAny(volume.c_str(), nullptr))));
  const Device flash = TRY(OpenBlockZone(volume, ZoneFile::Access::kSnapshots));
  const std::string name = NewShutdownName(TRY(Catalog::Read(*flash.block))) + kInUse;
  const KeptStatus created(mounted->Call(request::CreateSnapshot{name.c_str()}));
  Ignore(mounted->Call(request::Unmount{}));
  TRY(created.get());
  return name;
}

// It fails for what a restore would not cure.
Result<bool> IsMemoryZoneLost(const std::string& volume) {
  Result<Device> device = OpenDevice(volume, ZoneFile::Access::kShared);
  const Result<Superblock> identified = device.ok() ? IdentifyVolume(*device) : device.error();
  if (identified.ok() || identified.code() == EBUSY) return false;
  if (identified.code() == EACCES) return identified.error();
  return true;
}

// Anyone can make a file in /dev/shm, and would keep a descriptor of it.
Status CheckIsNoStrangersImage(const std::string& volume, const ShutdownMark& mark) {
  const std::string path = TRY(ZonePaths::Of(volume)).memory;
  const Result<FileAccess> found = AccessOf(path);
  if (!found.ok() || found->owner == geteuid() ||
      (geteuid() == 0 && found->owner == mark.image.owner))
    return {};
  return ErrorOf(EEXIST, "{} leads to a file of user {}, which is not the memory zone: remove that",
                 path, found->owner);
}

}  // namespace

Result<std::string> SaveForShutdown(const std::string& volume, std::chrono::seconds patience) {
  Result<Device> device = Error{EBUSY};
  RepeatWhileBusy(
      [&] {
        device = OpenDevice(volume, ZoneFile::Access::kExclusive);
        errno = device.code();
        return device.ok() ? 0 : -1;
      },
      patience);
  if (device.ok()) return SaveAlone(device.Take());
  if (device.code() != EBUSY) return AdviseRollback(volume, device.error());
  const std::string name = TRY(SaveBesideOthers(volume));
  return ErrorOf(
      EBUSY,
      "it is still in use, so the snapshot {} may lack later changes, and a boot will not "
      "restore it unasked: stop the programs and mounts that use it, and save again",
      name);
}

Result<std::string> RestoreAtBoot(const std::string& volume) {
  if (!TRY(IsMemoryZoneLost(volume)))
    return std::string("its memory zone is there, and is left as it is");
  Device device = TRY(OpenBlockZone(volume, ZoneFile::Access::kExclusive));
  const Catalog catalog = TRY(Catalog::Read(*device.block));
  if (catalog.records.empty()) {
    return ErrorOf(
        ENOENT,
        "its memory zone is lost, and it has no snapshot, so its files are gone: make it "
        "anew with `mssdfs mkfs --force`, and restore a backup");
  }
  const ShutdownMark& mark = catalog.root.shutdown;
  const std::optional<SnapshotRecord> marked = FindMarkedSnapshot(catalog);
  // No mount takes a volume whose rollback was cut short.
  const bool resumes = marked && catalog.root.restoring == marked->id;
  if (!resumes && (catalog.root.restoring != 0 || !TRY(IsMarkCurrent(*device.block, catalog)))) {
    return AdviseRollback(
        volume, {EUCLEAN,
                 "not restored: its memory zone is lost, and it was in use after its last `mssdfs "
                 "snapshot save`, or had none, as after a crash or a power cut"});
  }
  TRY(CheckIsNoStrangersImage(volume, mark));
  TRY(RollBackVolume(device, marked->name.data(), &mark));
  return fmt::format("restored from the snapshot {}", marked->name.data());
}

}  // namespace mssdfs
