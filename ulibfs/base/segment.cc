#include "ulibfs/base/segment.h"

#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <sstream>
#include <string>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/numbers.h"

namespace mssdfs {
namespace {

// No other program is likely to make shared memory executable.
constexpr int kNewMode = 0700;

// At an address that huge pages can have.
Result<SharedSegment> AttachWhole(int id, uint64_t bytes, int flags = 0) {
  Result<Mapping> room = Mapping::OfFile(-1, 0, AlignUp(bytes, 4 * kKiB), PROT_NONE,
                                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE);
  if (!room.ok()) return room.error();
  if (shmat(id, room->data(), SHM_REMAP | flags) == room->data())
    return SharedSegment{id, room.Take()};
  return errno == EINVAL ? Error{EIDRM} : SystemFailure("attach", "shared memory");
}

Result<SharedSegment> AttachExisting(int id, int flags) {
  shmid_ds status{};
  if (shmctl(id, IPC_STAT, &status) == 0) return AttachWhole(id, status.shm_segsz, flags);
  return errno == EINVAL ? Error{EIDRM} : SystemFailure("attach", "shared memory");
}

// Returns false if the key is another program's, or another user's.
bool RemoveLeftover(key_t key) {
  const int id = shmget(key, 0, 0);
  shmid_ds status{};
  if (id < 0 || shmctl(id, IPC_STAT, &status) != 0) return errno != EACCES;
  if (status.shm_perm.cuid != geteuid() || (status.shm_perm.mode & 0777) != kNewMode) return false;
  shmctl(id, IPC_RMID, nullptr);
  return true;
}

// A segment can be marked for removal only once it is attached, and a kill may come before that. So
// all of a user's segments are made with one key, which the mark takes away, and whoever finds the
// key in use removes that segment. If its maker is alive and has yet to attach it, it makes
// another.
Result<SharedSegment> CreateMarked(uint64_t bytes) {
  constexpr int kAttempts = 100;
  uint32_t key = 0x6d737364 + geteuid() * 0x9e3779b1;
  for (int attempt = 0;; attempt++) {
    const bool last = attempt == kAttempts;
    const int id = shmget(last ? IPC_PRIVATE : static_cast<key_t>(key), bytes,
                          IPC_CREAT | IPC_EXCL | SHM_NORESERVE | kNewMode);
    if (id < 0 && (last || errno != EEXIST))
      return SystemFailure("create", "System V shared memory");
    if (id < 0) {
      if (!RemoveLeftover(static_cast<key_t>(key))) key++;
      continue;
    }
    Result<SharedSegment> attached = AttachWhole(id, bytes);
    shmctl(id, IPC_RMID, nullptr);
    if (last || attached.code() != EIDRM) return attached;
  }
}

}  // namespace

Result<SharedSegment> SharedSegment::Create(uint64_t bytes, int like) {
  Result<SharedSegment> segment = CreateMarked(bytes);
  if (struct stat file = {}; segment.ok() && like >= 0 && fstat(like, &file) == 0) {
    shmid_ds access{};
    const mode_t writers = (file.st_mode & 0222) | 0200;
    access.shm_perm.uid = file.st_uid;
    access.shm_perm.gid = file.st_gid;
    access.shm_perm.mode = writers | writers << 1;
    shmctl(segment->id, IPC_SET, &access);
  }
  return segment;
}

Result<SharedSegment> SharedSegment::Attach(int id) { return AttachExisting(id, 0); }
Result<SharedSegment> SharedSegment::AttachToRead(int id) { return AttachExisting(id, SHM_RDONLY); }

Status ShowAgain(std::byte* from, uint64_t bytes, std::byte* to) {
  if (mremap(from, 0, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, to) == MAP_FAILED) return Error{errno};
  return {};
}

bool MayBeSwapped(int id) {
  struct sysinfo machine = {};
  if (sysinfo(&machine) == 0 && machine.freeswap == machine.totalswap) return false;
  // The id is a line's second field, and the bytes in swap are its last.
  std::ifstream table("/proc/sysvipc/shm");
  for (std::string line; std::getline(table, line);) {
    std::string key;
    int listed = -1;
    if (std::istringstream(line) >> key >> listed && listed == id) return !line.ends_with(" 0");
  }
  return true;
}

uint64_t BytesInSegments(std::span<const int> ids) {
  const NoCancellation no_cancellation;
  std::ifstream table("/proc/sysvipc/shm");
  if (!table) {
    shm_info all{};
    shmctl(0, SHM_INFO, reinterpret_cast<shmid_ds*>(&all));
    return (all.shm_rss + all.shm_swp) * 4 * kKiB;
  }
  constexpr int kFieldsBetweenIdAndMemory = 12;
  uint64_t sum = 0;
  for (std::string line; std::getline(table, line);) {
    std::istringstream fields(line);
    std::string skipped;
    int id = -1;
    if (!(fields >> skipped >> id) || std::ranges::find(ids, id) == ids.end()) continue;
    for (int field = 0; field < kFieldsBetweenIdAndMemory; field++) fields >> skipped;
    uint64_t in_memory = 0;
    uint64_t in_swap = 0;
    fields >> in_memory >> in_swap;
    sum += in_memory + in_swap;
  }
  return sum;
}

}  // namespace mssdfs
