#include "ulibfs/device/alias_lock.h"

#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/device/byte_locks.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {
namespace {

// The offset of a lock has a hash of the media's name, and then a page of them.
constexpr int kMediaPageBits = 34;
constexpr uint64_t kMediaHashes = (kFirstMediaByte >> kMediaPageBits) - 1;
constexpr Interval kAllOfMedia{0, kPageBytes << kMediaPageBits};

// A device has no inode here, and a file has the device of its file system.
struct MediaName {
  uint64_t type;
  uint64_t device;
  uint64_t inode;
};

Interval BytesSpelling(const MediaName& name, Interval part) {
  const uint64_t first =
      kFirstMediaByte + (Checksum(&name, sizeof(name)) % kMediaHashes << kMediaPageBits);
  const Interval pages = part.Within(kAllOfMedia).Inner(kPageBytes);
  return {first + pages.begin / kPageBytes, first + pages.end / kPageBytes};
}

// Where the bytes of a block device also are: in its disk, and under a loop device.
void AddLowerMedia(int fd, dev_t device, std::vector<Interval>& media) {
  constexpr uint64_t kSectorBytes = 512;
  const auto bytes = static_cast<uint64_t>(std::max<off_t>(lseek(fd, 0, SEEK_END), 0));
  const std::string folder = fmt::format("/sys/dev/block/{}:{}/", major(device), minor(device));
  uint64_t start = 0;
  if (std::ifstream(folder + "start") >> start) {
    start *= kSectorBytes;
    unsigned int disk_major = 0;
    unsigned int disk_minor = 0;
    char colon = 0;
    if (std::ifstream(folder + "../dev") >> disk_major >> colon >> disk_minor) {
      device = makedev(disk_major, disk_minor);
      media.push_back(BytesSpelling({S_IFBLK, device, 0}, {start, start + bytes}));
    }
  }
  constexpr unsigned int kLoopMajor = 7;
  loop_info64 loop{};
  if (major(device) != kLoopMajor || ioctl(fd, LOOP_GET_STATUS64, &loop) != 0) return;
  start += loop.lo_offset;
  media.push_back(BytesSpelling(loop.lo_rdevice != 0
                                    ? MediaName{S_IFBLK, loop.lo_rdevice, 0}
                                    : MediaName{S_IFREG, loop.lo_device, loop.lo_inode},
                                {start, start + bytes}));
}

std::vector<Interval> MediaOf(int fd, const struct stat& status) {
  const MediaName name = S_ISREG(status.st_mode)
                             ? MediaName{S_IFREG, status.st_dev, status.st_ino}
                             : MediaName{status.st_mode & S_IFMT, status.st_rdev, 0};
  std::vector<Interval> media{BytesSpelling(name, kAllOfMedia)};
  if (S_ISBLK(status.st_mode)) AddLowerMedia(fd, status.st_rdev, media);
  std::erase_if(media, [](Interval bytes) { return bytes.empty(); });
  return media;
}

// Reading /proc/locks takes milliseconds, which an image is spared unless this is true. Of a path
// from another mount namespace, only the last name can be relied on.
bool MayBeUnderLoopDevice(const std::string& image) {
  std::error_code error;
  std::error_code ignored;
  std::filesystem::directory_iterator entry("/sys/block", error);
  for (; !error && entry != end(entry); entry.increment(error)) {
    std::string backing;
    if (!entry->path().filename().native().starts_with("loop") ||
        !std::getline(std::ifstream(entry->path() / "loop/backing_file"), backing)) {
      continue;
    }
    if (std::filesystem::equivalent(backing, image, ignored) ||
        (!std::filesystem::exists(backing, ignored) &&
         std::filesystem::path(backing).filename() ==
             std::filesystem::canonical(image, ignored).filename())) {
      return true;
    }
  }
  return false;
}

struct ListedLock {
  std::string inode;  // major:minor:number, of its file system and in it
  Interval bytes;
};

// The locks on media in a table of the kernel's, whose lines end "-1 00:05:12 first last".
Result<std::vector<ListedLock>> ListMediaLocks(const std::string& table) {
  std::ifstream lines(table);
  std::vector<ListedLock> locks;
  for (std::string line; std::getline(lines, line);) {
    const size_t kind = line.find("OFDLCK");
    if (kind == std::string::npos) continue;
    std::istringstream fields(line.substr(kind));
    std::string skipped;
    ListedLock lock;
    if (fields >> skipped >> skipped >> skipped >> skipped >> lock.inode >> lock.bytes.begin >>
            lock.bytes.end &&
        lock.bytes.begin >= kFirstMediaByte) {
      lock.bytes.end++;
      locks.push_back(lock);
    }
  }
  if (lines.eof()) return locks;
  return ErrorOf(ENOTSUP,
                 "cannot read {}, which shows whether a device is in use by another node: mount "
                 "/proc here",
                 table);
}

// The inode of an alias that is in use, or nothing.
Result<std::string> FindAlias(int fd) {
  // On some file systems, stat does not name an inode as these tables do.
  const std::vector<ListedLock> own =
      TRY(ListMediaLocks(fmt::format("/proc/thread-self/fdinfo/{}", fd)));
  // The kernel gives a page at a time, and skips a line if an earlier lock goes in between.
  constexpr int kReadings = 3;
  for (int reading = 0; reading < kReadings; reading++) {
    const std::vector<ListedLock> all = TRY(ListMediaLocks("/proc/locks"));
    for (const ListedLock& other : all) {
      if (std::any_of(own.begin(), own.end(), [&](const ListedLock& lock) {
            return lock.inode != other.inode && !lock.bytes.Within(other.bytes).empty();
          })) {
        return other.inode;
      }
    }
  }
  return std::string();
}

bool SetByteLocks(int fd, const std::vector<Interval>& all, short type) {
  return std::all_of(all.begin(), all.end(),
                     [&](Interval bytes) { return SetByteLock(fd, bytes, type); });
}

}  // namespace

Result<AliasLock> AliasLock::Take(int fd, const std::string& path) {
  struct stat status = {};
  if (fstat(fd, &status) != 0) return SystemFailure("examine", path);
  AliasLock lock;
  lock.media_ = MediaOf(fd, status);
  // Each locks before it looks, so of two that come at once at least one sees the other. Both may,
  // so they try again after pauses of different lengths.
  constexpr int kAttempts = 5;
  std::string alias;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    if (!SetByteLocks(fd, lock.media_, F_RDLCK)) return SystemFailure("lock", path);
    const bool has_none = TRY(FindByteLock(fd, OneByte(kNoAliasByte))).has_value() ||
                          (S_ISREG(status.st_mode) && !MayBeUnderLoopDevice(path));
    alias = has_none ? std::string() : TRY(FindAlias(fd));
    if (alias.empty()) {
      if (!SetByteLock(fd, OneByte(kNoAliasByte), F_RDLCK)) return SystemFailure("lock", path);
      return lock;
    }
    SetByteLocks(fd, lock.media_, F_UNLCK);
    usleep(1000 + SteadyNow() % 20'000);
  }
  return ErrorOf(EBUSY,
                 "{} is in use under another name: a second node of the device, a loop device or "
                 "its image, or a partition or its disk (inode {} in /proc/locks). Unmount the "
                 "volume there first, or use that same node, which a bind mount can bring here",
                 path, alias);
}

bool AliasLock::ShareWith(int fd) const {
  return SetByteLocks(fd, media_, F_RDLCK) && SetByteLock(fd, OneByte(kNoAliasByte), F_RDLCK);
}

}  // namespace mssdfs
