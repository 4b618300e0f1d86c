#include "tests/compat/structures.h"

#include <sys/sysmacros.h>

namespace mssdfs {
namespace {

void MoveToFlash(const Mounted& volume, const char* path) {
  const int fd = volume.Open(path);
  Must(ulibfs_write_back(volume, fd));
  Must(ulibfs_close(volume, fd));
}

// The engine chooses where bytes go, and might come to choose otherwise.
void RequirePlace(const Mounted& volume, const char* path, bool in_memory, bool on_flash) {
  const int fd = volume.Open(path, O_RDONLY);
  ulibfs_placement_info placement{};
  Must(ulibfs_placement(volume, fd, &placement));
  Must(ulibfs_close(volume, fd));
  if ((placement.memory_bytes != 0) != in_memory || (placement.flash_bytes != 0) != on_flash) {
    throw std::runtime_error(std::string(path) + " is not in the zones that it is meant to show");
  }
}

void AddDirectories(const Mounted& volume) {
  for (const char* path : {"names", "names/deep", "names/deep/empty", "indexed"}) {
    Must(ulibfs_mkdir(volume, path, 0750));
  }
  // Enough inodes for a second group, of which few stay. That leaves free lines and free slots.
  const auto name = [](int i) {
    return "indexed/" + std::to_string(i) + std::string(i % 5 * 20, 'n');
  };
  for (int i = 0; i < 600; i++) volume.WriteFile(name(i), "");
  for (int i = 0; i < 600; i++) {
    if (i % 17 != 0) Must(ulibfs_unlink(volume, name(i).c_str()));
  }
  volume.WriteFile("names/" + std::string(NAME_MAX, 'l'), "the longest name");
  volume.WriteFile("names/caf\xc3\xa9 au lait", "a name that is not ASCII");
}

void AddNodes(const Mounted& volume) {
  volume.WriteFile("names/small", "a few bytes");
  Must(ulibfs_link(volume, "names/small", "second-name"));
  Must(ulibfs_symlink(volume, "names/small", "short-link"));
  Must(ulibfs_symlink(volume, std::string(300, 't').c_str(), "long-link"));
  Must(ulibfs_mkfifo(volume, "names/fifo", 0640));
  Must(ulibfs_mknod(volume, "names/socket", S_IFSOCK | 0600, 0));
  Must(ulibfs_mknod(volume, "names/character", S_IFCHR | 0600, makedev(1, 3)));
  Must(ulibfs_mknod(volume, "names/block", S_IFBLK | 0600, makedev(259, 70000)));
}

void AddAttributes(const Mounted& volume) {
  Must(ulibfs_chown(volume, "names/fifo", 100000, 200000));
  Must(ulibfs_chmod(volume, "names/deep", 03777));
  const timespec times[] = {{-86400, 1}, {int64_t{1} << 33, 999'999'999}};
  Must(ulibfs_utimensat(volume, AT_FDCWD, "names/small", times, 0));
  for (const char* path : {"names", "names/small"}) {
    Must(ulibfs_setxattr(volume, path, "user.empty", "", 0, 0));
    Must(ulibfs_setxattr(volume, path, "user.long", Pattern('x', 3000).data(), 3000, 0));
    Must(ulibfs_setxattr(volume, path, "security.short", "v", 1, 0));
  }
}

void AddData(const Mounted& volume) {
  volume.WriteFile("huge-page", Pattern('a', kHugePageBytes));
  RequirePlace(volume, "huge-page", true, false);
  volume.WriteFile("first-block", Pattern('b', 10 * kKiB));
  volume.WriteFile("mapped-blocks", Pattern('c', 200 * kKiB + 100));
  volume.WriteFile("scattered", Pattern('d', 128 * kKiB));
  volume.WriteFile("ranges", Pattern('e', 200 * kKiB));
  volume.WriteFile("sparse", Pattern('f', 64 * kKiB), 100 * kGiB);
  for (const char* path : {"first-block", "mapped-blocks", "scattered", "ranges", "sparse"}) {
    MoveToFlash(volume, path);
    RequirePlace(volume, path, false, true);
  }
  volume.WriteFile("scattered", Pattern('g', kPageBytes), 8 * kKiB);
  MoveToFlash(volume, "scattered");
  for (int i = 0; i < 8; i++) volume.WriteFile("ranges", "newer", 70 * kKiB + i * 1000);
  volume.WriteFile("ranges", Pattern('h', kPageBytes), 8 * kKiB);
  RequirePlace(volume, "ranges", true, true);
  volume.WriteFile("sparse", "in memory", kGiB);

  const int punched = volume.Open("scattered");
  Must(ulibfs_fallocate(volume, punched, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 80 * kKiB,
                        8 * kKiB));
  Must(ulibfs_close(volume, punched));
  // Its page holds old bytes beyond the end of its data.
  volume.WriteFile("regrown", Pattern('i', 3000));
  Must(ulibfs_truncate(volume, "regrown", 100));
  Must(ulibfs_truncate(volume, "regrown", 20 * kKiB));
  const int reserved = volume.Open("reserved");
  Must(ulibfs_fallocate(volume, reserved, FALLOC_FL_KEEP_SIZE, 0, 40 * kKiB));
  Must(ulibfs_close(volume, reserved));
}

}  // namespace

void AddEveryStructure(const Mounted& volume) {
  const ulibfs_caller root{.uid = 0, .gid = 0, .pid = getpid(), .privileged = 1};
  Must(ulibfs_act_for(volume, &root));
  ulibfs_umask(volume, 022);
  Must(ulibfs_chown(volume, "/", 0, 0));
  AddDirectories(volume);
  AddNodes(volume);
  AddAttributes(volume);
  AddData(volume);
}

}  // namespace mssdfs
