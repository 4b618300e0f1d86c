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

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::Status;
using served::Op;

int ulibfs_placement(ulibfs_volume* volume, int fd, ulibfs_placement_info* placement) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"placement"},
        {.op = Op::kPlacement, .fd = fd, .output = placement, .output_room = sizeof(*placement)});
  }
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
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"write_back"}, {.op = Op::kWriteBack, .fd = fd});
  }
  return Call(volume, {"write_back"}, [&](Mount& mount) -> Status {
    return mount.write_back.Evict(TRY(mssdfs::FileOrAll(mount, fd)));
  });
}

int ulibfs_quiesce(ulibfs_volume* volume) {
  if (IsServed(volume)) return served::ForwardInt(volume, {"quiesce"}, {.op = Op::kQuiesce});
  return Call(volume, {"quiesce"}, [](Mount& mount) {
    mount.prefetcher.WaitUntilIdle();
    return mount.write_back.Finish();
  });
}
