#include "tools/devices/contents.h"

#include <blkid.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "ppt/ppt.h"
#include "tools/common/failure.h"
#include "tools/devices/sysfs.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs::devices {
namespace {

using Kind = Contents::Kind;
using Probe = std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)>;

constexpr uint64_t kEndBytes = kHugePageBytes;

Probe NewProbe(const UniqueFd& device, int superblock_flags, int partition_flags) {
  Probe probe(blkid_new_probe(), blkid_free_probe);
  if (probe == nullptr || blkid_probe_set_device(probe.get(), device.get(), 0, 0) != 0) {
    throw Failure(ErrnoText());
  }
  blkid_probe_enable_superblocks(probe.get(), 1);
  blkid_probe_set_superblocks_flags(probe.get(), superblock_flags | BLKID_SUBLKS_BADCSUM);
  blkid_probe_enable_partitions(probe.get(), 1);
  blkid_probe_set_partitions_flags(probe.get(), partition_flags | BLKID_PARTS_FORCE_GPT);
  return probe;
}

// A label can hold any byte.
std::string ValueOf(const Probe& probe, const char* name) {
  const char* value = "";
  blkid_probe_lookup_value(probe.get(), name, &value, nullptr);
  std::string text = value;
  std::replace_if(
      text.begin(), text.end(), [](unsigned char letter) { return letter < ' '; }, '?');
  return text;
}

// Empty if libblkid knows nothing there.
std::string NameSignature(const UniqueFd& device) {
  const Probe probe = NewProbe(device, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_LABEL, 0);
  const int result = blkid_do_probe(probe.get());
  if (result < 0) throw Failure(ErrnoText(errno != 0 ? errno : EIO));
  if (result != 0) return "";
  const std::string type = ValueOf(probe, "TYPE");
  const std::string label = ValueOf(probe, "LABEL");
  if (type.empty()) return fmt::format("a {} partition table", ValueOf(probe, "PTTYPE"));
  return label.empty() ? type : fmt::format("{} \"{}\"", type, label);
}

// Device-DAX can only be mapped. Anything else is read, so that a bad block is no signal.
std::string ReadRange(const UniqueFd& device, bool dax, uint64_t from, uint64_t to) {
  std::string bytes(to - from, '\0');
  const auto offset = static_cast<off_t>(from);
  if (dax) {
    void* mapped = mmap(nullptr, bytes.size(), PROT_READ, MAP_SHARED, device.get(), offset);
    if (mapped == MAP_FAILED) throw Failure(ErrnoText());
    std::memcpy(bytes.data(), mapped, bytes.size());
    munmap(mapped, bytes.size());
  } else if (const ssize_t got = pread(device.get(), bytes.data(), bytes.size(), offset);
             got != std::ssize(bytes)) {
    throw Failure(ErrnoText(got < 0 ? errno : EIO));
  }
  return bytes;
}

// A partitioning tool keeps the first bytes of the sector that it writes, as boot code.
bool StartsWithMagic(const std::string& head, uint64_t magic) {
  return head.size() >= kPageBytes && std::memcmp(head.data(), &magic, sizeof(magic)) == 0 &&
         head.compare(510, 2, "\x55\xaa") != 0;
}

bool IsZeros(const std::string& bytes) { return bytes.find_first_not_of('\0') == bytes.npos; }

Contents ExamineOrThrow(const std::string& path) {
  const UniqueFd device(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
  struct stat status = {};
  if (!device.valid() || fstat(device.get(), &status) != 0) throw Failure(ErrnoText());
  const bool dax = S_ISCHR(status.st_mode);
  const std::string dax_size =
      fmt::format("/sys/dev/char/{}:{}/size", major(status.st_rdev), minor(status.st_rdev));
  const int64_t size =
      dax ? std::atoll(ReadAttribute(dax_size).c_str()) : lseek(device.get(), 0, SEEK_END);
  if (size <= 0) throw Failure("it has no size");
  const auto bytes = static_cast<uint64_t>(size);
  // The module's writes pass this node's page cache by.
  posix_fadvise(device.get(), 0, 0, POSIX_FADV_DONTNEED);

  const std::string head = ReadRange(device, dax, 0, std::min(bytes, kEndBytes));
  // Before libblkid, to which file data may look like anything.
  if (StartsWithMagic(head, PPT_MAGIC)) return {Kind::kMemoryZone, "an mssdfs memory zone"};
  if (StartsWithMagic(head, kSuperblockMagic)) return {Kind::kBlockZone, "an mssdfs block zone"};
  if (const std::string name = dax ? "" : NameSignature(device); !name.empty()) {
    return {Kind::kForeign, name};
  }
  const uint64_t tail = AlignDown(SubtractOrZero(bytes, kEndBytes), kEndBytes);
  if (IsZeros(head) && IsZeros(ReadRange(device, dax, tail, bytes))) {
    return {Kind::kBlank, "nothing"};
  }
  return {Kind::kForeign, "unknown data"};
}

}  // namespace

Contents Examine(const std::string& path) {
  try {
    return ExamineOrThrow(path);
  } catch (const Failure& failure) {
    return {Kind::kUnreadable, failure.what()};
  }
}

void EraseSignatures(const std::string& path) {
  try {
    const UniqueFd device(open(path.c_str(), O_RDWR | O_CLOEXEC));
    if (!device.valid()) throw Failure(ErrnoText());
    const Probe probe = NewProbe(device, BLKID_SUBLKS_MAGIC, BLKID_PARTS_MAGIC);
    while (blkid_do_probe(probe.get()) == 0) {
      if (blkid_do_wipe(probe.get(), /*dryrun=*/0) != 0) throw Failure(ErrnoText());
    }
  } catch (const Failure& failure) {
    throw Failure(fmt::format("{}: cannot erase its signatures: {}", path, failure.what()));
  }
  ForgetPartitions(path);
}

void ForgetPartitions(const std::string& path) {
  const UniqueFd device(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (device.valid()) ioctl(device.get(), BLKRRPART);
}

}  // namespace mssdfs::devices
