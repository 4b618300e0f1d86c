// The C API: which zone data is in, and moving it.
#include "ulibfs/data/census.h"
#include "ulibfs/posix/call.h"

namespace mssdfs {
namespace {

Result<InodeNumber> FileOrAll(Mount& mount, int fd) {
  if (fd == ULIBFS_ALL_FILES) return InodeNumber::kNone;
  return TRY(FindAnyHandle(mount, fd)).inode;
}

}  // namespace
}  // namespace mssdfs

using mssdfs::Call;
using mssdfs::Mount;
using mssdfs::Status;

int ulibfs_placement(ulibfs_volume* volume, int fd, ulibfs_placement_info* placement) {
  return Call(volume, {"placement"}, [&](Mount& mount) -> Status {
    const mssdfs::Census census = TRY(TakeCensus(mount.storage, TRY(mssdfs::FileOrAll(mount, fd))));
    if (placement == nullptr) return mssdfs::kNullBuffer;
    *placement = {census.memory_pages * mssdfs::kPageBytes,
                  census.flash_pages * mssdfs::kPageBytes,
                  census.files_in_memory,
                  census.files_on_flash,
                  census.files_in_both,
                  {}};
    return {};
  });
}

int ulibfs_write_back(ulibfs_volume* volume, int fd) {
  return Call(volume, {"write_back"}, [&](Mount& mount) -> Status {
    return mount.write_back.Evict(TRY(mssdfs::FileOrAll(mount, fd)));
  });
}

int ulibfs_quiesce(ulibfs_volume* volume) {
  return Call(volume, {"quiesce"}, [](Mount& mount) {
    mount.prefetcher.WaitUntilIdle();
    return mount.write_back.Finish();
  });
}
