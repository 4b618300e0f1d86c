#include "tests/faults/support/scenarios.h"

#include <cstdio>

#include "tests/support/acls.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/format/inode.h"

namespace mssdfs {
namespace {

constexpr int64_t kBigBytes = 200 * kKiB + 100;
constexpr int64_t kSmallBytes = 3 * kPageBytes + 10;
constexpr int64_t kCrowdedBlock = kBlockBytes;

Scenario Writing(const char* name, const int Actor::*file, size_t count, int64_t offset) {
  const int64_t size = file == &Actor::big ? kBigBytes : kSmallBytes;
  return {name, [=](const Actor& actor) { return actor.Write(actor.*file, count, offset); },
          offset < size};
}

Scenario Naming(const char* name, int (*call)(ulibfs_volume*, const char*, const char*),
                const std::string& from, const char* to) {
  return {name, [=](const Actor& actor) { return call(actor.volume, from.c_str(), to); }};
}

Scenario Allocating(const char* name, int mode, int64_t offset, int64_t count) {
  return {name, [=](const Actor& actor) {
            return ulibfs_fallocate(actor.volume, actor.big, mode, offset, count);
          }};
}

}  // namespace

void SetScene(const Mounted& volume) {
  const int big = volume.Open("/big");
  volume.WriteAt(big, Pattern('a', kBigBytes), 0);
  for (int range = 0; range < kMaxRanges; range++) {
    volume.WriteAt(big, "newer", kCrowdedBlock + range * 1000);
  }
  Must(ulibfs_close(volume, big));
  volume.WriteFile("/small", Pattern('b', kSmallBytes));
  volume.WriteFile("/blank", "");
  for (const char* path : {"/full", "/empty"}) Must(ulibfs_mkdir(volume, path, 0755));
  const std::string acl = AclValue("u::7 u:5:6 g::0 m::6 o::0");
  Must(ulibfs_setxattr(volume, "/empty", kDefaultAcl, acl.data(), acl.size(), 0));
  volume.WriteFile("/full/data", Pattern('c', 70 * kKiB));
  for (uint32_t i = 1; i < kMaxUnindexedEntries; i++) {
    Must(ulibfs_link(volume, "/small", ("/full/" + std::to_string(i)).c_str()));
  }
}

Actor::Actor(const Mounted& mounted)
    : volume(mounted),
      big(volume.Open("/big")),
      small(volume.Open("/small")),
      blank(volume.Open("/blank")),
      unlinked(volume.Open("/unlinked")) {
  volume.WriteAt(unlinked, Pattern('d', 70 * kKiB), 0);
  Must(ulibfs_unlink(volume, "/unlinked"));
}

int64_t Actor::Write(int fd, size_t count, int64_t offset) const {
  const int64_t written = ulibfs_pwrite(volume, fd, Pattern('A', count).data(), count, offset);
  if (written >= 0 && written != static_cast<int64_t>(count)) throw std::runtime_error("short");
  return written;
}

void Actor::CloseAll() const {
  for (const int fd : {big, small, blank, unlinked}) Must(ulibfs_close(volume, fd));
}

std::span<const Scenario> Scenarios() {
  static const Scenario scenarios[] = {
      {"first write", [](const Actor& actor) { return actor.Write(actor.blank, 9000, 0); }},
      Writing("append in place", &Actor::small, 100, kSmallBytes),
      Writing("append that moves the file", &Actor::big, 140 * kKiB, kBigBytes),
      Writing("write beyond a hole", &Actor::small, 5000, 100 * kKiB),
      Writing("small overwrite", &Actor::small, 3000, 2000),
      Writing("overwrite that adds a 17th range", &Actor::big, 10, kCrowdedBlock + 30 * kKiB),
      Writing("large overwrite", &Actor::big, 150 * kKiB, 1000),
      Writing("overwrite past the end", &Actor::big, 100 * kKiB, 150 * kKiB + 1),
      {"truncate", [](const Actor& a) { return ulibfs_ftruncate(a.volume, a.big, 1000); }},
      Allocating("fallocate", 0, kBigBytes, 100 * kKiB),
      Allocating("punch a hole", FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 100, 130 * kKiB),
      {"swap ranges",
       [](const Actor& a) {
         return ulibfs_swap_range(a.volume, a.big, 60 * kKiB, a.small, 0, 3 * kPageBytes);
       }},
      {"write back", [](const Actor& a) { return ulibfs_write_back(a.volume, ULIBFS_ALL_FILES); }},
      {"create that builds an index",
       [](const Actor& a) { return ulibfs_close(a.volume, a.volume.Open("/full/new")); }},
      {"ACL that changes the mode",
       [](const Actor& a) {
         const std::string acl = AclValue("u::6 u:5:6 g::0 m::6 o::0");
         return ulibfs_fsetxattr(a.volume, a.small, kAccessAcl, acl.data(), acl.size(), 0);
       }},
      {"mkdir", [](const Actor& a) { return ulibfs_mkdir(a.volume, "/empty/new", 0755); }},
      {"rmdir", [](const Actor& a) { return ulibfs_rmdir(a.volume, "/empty"); }},
      {"unlink", [](const Actor& a) { return ulibfs_unlink(a.volume, "/full/data"); }},
      Naming("link", ulibfs_link, "/big", "/empty/new"),
      Naming("long symlink", ulibfs_symlink, std::string(500, 't'), "/new"),
      Naming("rename over a file", ulibfs_rename, "/small", "/full/data"),
      {"rename that leaves a whiteout",
       [](const Actor& a) {
         return ulibfs_renameat2(a.volume, AT_FDCWD, "/small", AT_FDCWD, "/full/data",
                                 RENAME_WHITEOUT);
       }},
      Naming("rename over a directory", ulibfs_rename, "/full", "/empty"),
      {"last close of an unlinked file",
       [](const Actor& a) { return ulibfs_dup2(a.volume, a.small, a.unlinked); }},
  };
  return scenarios;
}

}  // namespace mssdfs
