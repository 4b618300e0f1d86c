#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/repair/undo.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

uint32_t ChecksumOfFile(UndoHeader header, const UndoRecord& record) {
  header.checksum = 0;
  const uint32_t head =
      Checksum(record.label.data(), kPageBytes, Checksum(&header, sizeof(header)));
  return Checksum(record.pages.data(), record.pages.size() * sizeof(UndoPage), head);
}

// `transfer` is read or write. False, with errno set, unless all of it was moved.
template <typename Byte>
bool TransferAll(const auto& transfer, int fd, std::span<Byte> bytes) {
  while (!bytes.empty()) {
    const ssize_t done = TEMP_FAILURE_RETRY(transfer(fd, bytes.data(), bytes.size()));
    if (done == 0) errno = EIO;
    if (done <= 0) return false;
    bytes = bytes.subspan(done);
  }
  return true;
}

bool SyncDirectoryOf(const std::string& path) {
  const std::filesystem::path parent = std::filesystem::path(path).parent_path();
  const UniqueFd directory(
      open(parent.empty() ? "." : parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return directory.valid() && fsync(directory.get()) == 0;
}

// Whether it is safe to apply, whatever wrote it.
bool IsWellFormed(const UndoRecord& record) {
  const UndoHeader& header = record.header;
  const auto& pages = record.pages;
  const auto out_of_order = [](const auto& a, const auto& b) { return a.number >= b.number; };
  const auto has_superblock = [&](const auto& page) {
    return page.number == header.superblock_page;
  };
  return CheckSuperblock(header.superblock, "the superblock").ok() && !pages.empty() &&
         pages[0].number == 0 &&
         pages.back().number < header.superblock.memory_zone_bytes / kPageBytes &&
         std::adjacent_find(pages.begin(), pages.end(), out_of_order) == pages.end() &&
         std::any_of(pages.begin(), pages.end(), has_superblock);
}

}  // namespace

Result<std::string> SaveUndoFile(const UndoRecord& record, const std::string& path) {
  std::string name = path;
  UniqueFd file;
  for (int number = 1;; name = fmt::format("{}.{}", path, number++)) {
    // It holds pages of files, which are not everyone's to read.
    file = UniqueFd(open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (file.valid()) break;
    if (errno != EEXIST) return SystemFailure("create the undo file", name);
  }
  UndoHeader header = record.header;
  header.magic = kUndoMagic;
  header.version = kUndoVersion;
  header.checksum = ChecksumOfFile(header, record);
  if (TransferAll(write, file.get(), std::as_bytes(std::span(&header, 1))) &&
      TransferAll(write, file.get(), std::span(record.label)) &&
      TransferAll(write, file.get(), std::as_bytes(std::span(record.pages))) &&
      fsync(file.get()) == 0 && SyncDirectoryOf(name)) {
    return name;
  }
  const Error error = SystemFailure("write the undo file", name);
  unlink(name.c_str());
  return error;
}

Result<std::string> SaveUndoFileBeside(const UndoRecord& record, const std::string& volume,
                                       Durability durability) {
  const UniqueFd directory(open(volume.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (directory.valid() && (durability == Durability::kEmulated || !IsInRam(directory.get()))) {
    Result<std::string> saved = SaveUndoFile(record, std::filesystem::path(volume) / "fsck.undo");
    if (saved.ok()) return saved;
  }
  const auto& uuid = record.header.superblock.uuid;
  return SaveUndoFile(record, fmt::format("/var/tmp/mssdfs-{:02x}{:02x}{:02x}{:02x}.undo", uuid[0],
                                          uuid[1], uuid[2], uuid[3]));
}

Result<UndoRecord> LoadUndoFile(const std::string& path) {
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status = {};
  if (!file.valid() || fstat(file.get(), &status) != 0) return SystemFailure("open", path);
  UndoRecord record;
  UndoHeader& header = record.header;
  if (!S_ISREG(status.st_mode) ||
      !TransferAll(read, file.get(), std::as_writable_bytes(std::span(&header, 1))) ||
      header.magic != kUndoMagic) {
    return ErrorOf(EINVAL, "{} is not an undo file of `mssdfs fsck --repair`", path);
  }
  if (header.version > kUndoVersion) {
    return ErrorOf(EPROTONOSUPPORT, "{} is from a newer mssdfs: undo it with that", path);
  }
  const uint64_t bytes = SubtractOrZero(status.st_size, sizeof(header) + kPageBytes);
  if (bytes != 0 && bytes % sizeof(UndoPage) == 0 && bytes / sizeof(UndoPage) == header.pages) {
    record.label.resize(kPageBytes);
    record.pages.resize(header.pages);
    if (!TransferAll(read, file.get(), std::span(record.label)) ||
        !TransferAll(read, file.get(), std::as_writable_bytes(std::span(record.pages)))) {
      return SystemFailure("read", path);
    }
    if (header.checksum == ChecksumOfFile(header, record) && IsWellFormed(record)) return record;
  }
  return ErrorOf(EUCLEAN, "the undo file {} is incomplete or damaged", path);
}

}  // namespace mssdfs
