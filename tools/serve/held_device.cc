#include "tools/serve/held_device.h"

#include <sys/stat.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/engine/snapshot_device.h"

namespace mssdfs::service {
namespace {

Status KeepOthersOut(const ZoneFile& zone, const ServiceOptions& options) {
  struct stat status = {};
  if (fstat(zone.fd(), &status) != 0) return SystemFailure("examine", zone.path());
  if ((status.st_mode & 077) != 0) {
    if (fchmod(zone.fd(), status.st_mode & 0700) != 0) {
      return ErrorOf(errno, "other users can open {}: have its owner serve it", zone.path());
    }
    options.note(fmt::format("{} is now for its owner alone", zone.path()));
  }
  if (status.st_uid != 0 && status.st_uid != geteuid()) {
    options.note(fmt::format("warning: user {} owns {}, and so can bypass the service",
                             status.st_uid, zone.path()));
  }
  return {};
}

// A service that was killed keeps the volume until its last transfer has ended.
Result<Device> OpenAlone(const std::string& volume) {
  constexpr int kAttempts = 100;
  for (int attempt = 1;; attempt++) {
    Result<Device> device = OpenDevice(volume, ZoneFile::Access::kExclusive);
    if (device.code() != EBUSY || attempt == kAttempts) return device;
    usleep(10'000);
  }
}

}  // namespace

Result<Device> HoldDevice(const ServiceOptions& options) {
  if (const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(options.volume)) {
    if (options.modelled) return Error{EINVAL, "a snapshot cannot be served on --device sim"};
    return OpenSnapshot(*snapshot, TRY(MountOptions::Parse(options.mount_options)));
  }
  Device device = TRY(OpenAlone(options.volume));
  TRY(device.block_file.AdmitSnapshotReaders());
  TRY(KeepOthersOut(device.memory_file, options));
  TRY(KeepOthersOut(device.block_file, options));
  // The engine's locks and open files go in private memory, where no other process can get at them.
  device.neighbours = std::make_unique<NoNeighbours>();
  return device;
}

}  // namespace mssdfs::service
