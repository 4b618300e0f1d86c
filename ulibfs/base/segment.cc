#include "ulibfs/base/segment.h"

#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>

#include <cerrno>
#include <fstream>
#include <sstream>
#include <string>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/numbers.h"

namespace mssdfs {
namespace {

// At an address that huge pages can have.
Result<SharedSegment> AttachWhole(int id, uint64_t bytes) {
  Mapping room = TRY(Mapping::OfFile(-1, 0, AlignUp(bytes, 4 * kKiB), PROT_NONE,
                                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE));
  if (shmat(id, room.data(), SHM_REMAP) == room.data()) return SharedSegment{id, std::move(room)};
  return errno == EINVAL ? Error{EIDRM} : SystemFailure("attach", "shared memory");
}

}  // namespace

Result<SharedSegment> SharedSegment::Create(uint64_t bytes, int like) {
  const int id = shmget(IPC_PRIVATE, bytes, IPC_CREAT | SHM_NORESERVE | 0600);
  if (id < 0) return SystemFailure("create", "System V shared memory");
  Result<SharedSegment> attached = AttachWhole(id, bytes);
  if (struct stat file = {}; like >= 0 && fstat(like, &file) == 0) {
    shmid_ds access{};
    const mode_t writers = (file.st_mode & 0222) | 0200;
    access.shm_perm.uid = file.st_uid;
    access.shm_perm.gid = file.st_gid;
    access.shm_perm.mode = writers | writers << 1;
    shmctl(id, IPC_SET, &access);
  }
  shmctl(id, IPC_RMID, nullptr);
  return attached;
}

Result<SharedSegment> SharedSegment::Attach(int id) {
  shmid_ds status{};
  if (shmctl(id, IPC_STAT, &status) == 0) return AttachWhole(id, status.shm_segsz);
  return errno == EINVAL ? Error{EIDRM} : SystemFailure("attach", "shared memory");
}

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

}  // namespace mssdfs
