// The C API on a volume that a service holds: each call becomes a command.
#ifndef ULIBFS_POSIX_SERVED_H_
#define ULIBFS_POSIX_SERVED_H_

#include <cstdint>
#include <optional>

#include "ulibfs/base/result.h"
#include "ulibfs/posix/graft.h"
#include "ulibfs/remote/request.h"

namespace mssdfs {

struct CallName;

// The pointer's lowest bit tells, so a direct mount pays one branch and no load.
inline bool IsServed(const ulibfs_volume* volume) {
  return __builtin_expect(static_cast<long>(reinterpret_cast<uintptr_t>(volume) & 1), 0) != 0;
}

// These follow the conventions of the C API, but for Connect.
namespace served {

using remote::Op;

// For a call that is one command, and whose result is the reply's value.
int64_t Forward(ulibfs_volume* volume, const CallName& call, const remote::Request& request);
inline int ForwardInt(ulibfs_volume* volume, const CallName& call, const remote::Request& request) {
  return static_cast<int>(Forward(volume, call, request));
}

// served_volume.cc
Result<ulibfs_volume*> Connect(const char* socket, const char* options);
int Unmount(ulibfs_volume* volume);
int Info(ulibfs_volume* volume, ulibfs_volume_info* info);
int RefreshCredentials(ulibfs_volume* volume);
mode_t Umask(ulibfs_volume* volume, mode_t mask);
int Graft(ulibfs_volume* volume, bool (*interrupted)());
int Bequeath(ulibfs_volume* volume, const int* fds, size_t count, const int* closing,
             size_t closing_count, ulibfs_heir* heir);
int Inherit(ulibfs_volume* volume, const ulibfs_heir* heir, int open_file);
int Dismiss(ulibfs_volume* volume, const ulibfs_heir* heir);

// served_files.cc
using Position = std::optional<off_t>;
ssize_t Read(ulibfs_volume* volume, int fd, void* buffer, size_t count, Position position);
ssize_t Write(ulibfs_volume* volume, int fd, const void* buffer, size_t count, Position position);
ssize_t Scatter(ulibfs_volume* volume, int fd, const iovec* parts, int count, Position position);
ssize_t Gather(ulibfs_volume* volume, int fd, const iovec* parts, int count, Position position);
ssize_t View(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
             const void** data);
int Control(ulibfs_volume* volume, int fd, int command, void* argument);
int LockWhole(ulibfs_volume* volume, int fd, int operation);
int Identify(ulibfs_volume* volume, int dirfd, const char* path, uint64_t* id, struct stat* status);
ssize_t WayOut(ulibfs_volume* volume, int dirfd, const char* path, bool follow, char* rest,
               size_t size, int* links);
DIR* OpenStream(ulibfs_volume* volume, int fd);
DIR* OpenDirectory(ulibfs_volume* volume, const char* path);
dirent* ReadStream(ulibfs_volume* volume, DIR* stream);

}  // namespace served
}  // namespace mssdfs

#endif  // ULIBFS_POSIX_SERVED_H_
