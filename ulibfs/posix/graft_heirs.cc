// Handing open files and locks over an exec.
#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/device/process_neighbours.h"
#include "ulibfs/posix/call.h"
#include "ulibfs/posix/graft.h"

namespace mssdfs {
namespace {

Result<ulibfs_heir> Bequeath(Mount& mount, std::span<int> fds, std::span<const int> closing) {
  const NoCancellation no_cancellation;
  mount.MakeRoomForChild();
  // An open file of its own, since a client lives while its byte of the block zone is locked.
  const std::string block_zone = "/proc/self/fd/" + std::to_string(mount.device.block_file.fd());
  UniqueFd anchor(open(block_zone.c_str(), O_RDWR | O_CLOEXEC));
  if (!anchor.valid()) return SystemFailure("reopen", "the block zone");
  ProcessNeighbours as_heir(-1, anchor.get());

  const Transaction locked = TRY(mount.storage.journal.Begin());
  const ClientId heir = TRY(mount.AdoptClient(locked, as_heir));
  for (int& fd : fds) {
    const OpenFileId id = TRY(FindAnyHandle(mount, fd)).id;
    mount.open_files.Share(locked, heir, id);
    fd = static_cast<int>(Raw(id));
  }
  std::vector<InodeNumber> unlocked;
  for (const int fd : closing) {
    if (const auto handle = FindHandle(mount, fd); handle.ok()) unlocked.push_back(handle->inode);
  }
  mount.file_locks.Transfer(mount.client(), heir, [&](const FileLock& lock) {
    return std::find(unlocked.begin(), unlocked.end(), lock.inode) == unlocked.end();
  });
  return ulibfs_heir{anchor.Release(), Raw(heir)};
}

Result<int> Inherit(Mount& mount, ClientId heir, OpenFileId id) {
  const Transaction locked = TRY(mount.storage.journal.Begin());
  if (Raw(heir) >= kMaxClients || Raw(id) >= OpenFiles::kCapacity ||
      !mount.open_files.HeldBy(heir, id)) {
    return Error{ESTALE, "no process kept the volume mounted during exec"};
  }
  const int fd = TRY(mount.descriptors.LowestFree(DescriptorTable::kFirst));
  if (mount.open_files.HeldBy(mount.client(), id)) mount.descriptors.NoteDuplicate(id);
  mount.open_files.Share(locked, mount.client(), id);
  mount.descriptors.Set(fd, id, false);
  return fd;
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::ClientId;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::Status;

int ulibfs_graft_bequeath(ulibfs_volume* volume, int* fds, size_t count, const int* closing,
                          size_t closing_count, ulibfs_heir* heir) {
  if (IsServed(volume)) return served::Bequeath(volume, fds, count, closing, closing_count, heir);
  return Call(volume, {"exec"}, [&](Mount& mount) -> Status {
    *heir = TRY(mssdfs::Bequeath(mount, {fds, count}, {closing, closing_count}));
    return {};
  });
}

int ulibfs_graft_inherit(ulibfs_volume* volume, const ulibfs_heir* heir, int open_file) {
  if (IsServed(volume)) return served::Inherit(volume, heir, open_file);
  return Call(volume, {"inherit"}, [&](Mount& mount) {
    return mssdfs::Inherit(mount, ClientId{heir->client},
                           static_cast<mssdfs::OpenFileId>(open_file));
  });
}

int ulibfs_graft_dismiss(ulibfs_volume* volume, const ulibfs_heir* heir) {
  if (IsServed(volume)) return served::Dismiss(volume, heir);
  const mssdfs::UniqueFd anchor(heir->anchor);
  return Call(volume, {"inherit"}, [&](Mount& mount) -> Status {
    const std::pair self(getpid(), mount.identity.pid_namespace());
    const mssdfs::Transaction locked = TRY(mount.storage.journal.Begin());
    mount.file_locks.Transfer(ClientId{heir->client}, mount.client(),
                              [self](const mssdfs::FileLock& lock) {
                                return std::pair(lock.pid, lock.pid_namespace) == self;
                              });
    return {};
  });
}
