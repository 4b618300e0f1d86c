#include "tools/crashtest/model/operation.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <cstdio>
#include <cstring>
#include <utility>

#include "tools/common/engine_internals.h"
#include "tools/crashtest/prng.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/format/acl.h"

namespace mssdfs::crashtest {
namespace {

std::string Short(const std::string& text) {
  constexpr size_t kShown = 24;
  return text.size() <= kShown ? text : fmt::format("{:.12}...({} bytes)", text, text.size());
}

const char* OpenFlagsText(int flags) {
  if ((flags & O_TMPFILE) == O_TMPFILE) return ", O_TMPFILE";
  if ((flags & O_TRUNC) != 0) return ", O_TRUNC";
  return (flags & O_CREAT) != 0 ? ", O_CREAT" : "";
}

}  // namespace

std::string Payload(uint64_t seed, uint64_t length) {
  std::string bytes(AlignUp(length, sizeof(uint64_t)), '\0');
  for (uint64_t at = 0; at < length; at += sizeof(uint64_t)) {
    const uint64_t word = (Mix(at, seed) & 0x3f3f3f3f3f3f3f3f) | 0x4040404040404040;
    std::memcpy(&bytes[at], &word, sizeof(word));
  }
  bytes.resize(length);
  return bytes;
}

std::string AclWithMode(uint32_t mode) {
  constexpr uint32_t kUsers = 10;
  std::string value(reinterpret_cast<const char*>(&kAclVersion), sizeof(kAclVersion));
  const auto add = [&](AclEntry::Tag tag, uint32_t rights, uint32_t id = AclEntry::kNoId) {
    const AclEntry entry{tag, static_cast<uint16_t>(rights & S_IRWXO), id};
    value.append(reinterpret_cast<const char*>(&entry), sizeof(entry));
  };
  add(AclEntry::kOwner, mode >> 6);
  for (uint32_t user = 1; user <= kUsers; user++) add(AclEntry::kUser, user, user);
  add(AclEntry::kOwningGroup, S_IROTH);
  add(AclEntry::kMask, mode >> 3);
  add(AclEntry::kOther, mode);
  return value;
}

uint32_t ModeOfAcl(const std::string& value) {
  uint32_t mode = 0;
  while (mode < ACCESSPERMS && AclWithMode(mode) != value) mode++;
  return mode;
}

std::string ToText(const Operation& operation) {
  const auto& [kind, slot, other_slot, path, source, flags, offset, other_offset, length] =
      operation;
  switch (kind) {
    case Operation::kOpen:
      return fmt::format("fd{} = open({}{})", slot, Short(path), OpenFlagsText(flags));
    case Operation::kClose:
      return fmt::format("close(fd{})", slot);
    case Operation::kWrite:
      return fmt::format("{}(fd{}, {} bytes at {})",
                         flags != 0 ? "pread, change a little, pwrite" : "pwrite", slot, length,
                         offset);
    case Operation::kWriteBack:
      return flags != 0 ? "write_back(all files)" : fmt::format("write_back(fd{})", slot);
    case Operation::kCompact:
      return "compact the flash";
    case Operation::kEvict:
      return offset == Operation::kEnd ? "evict all metadata"
                                       : fmt::format("evict {} pages of metadata", offset);
    case Operation::kSeal:
      return "seal the memory zone";
    case Operation::kShare:
      return fmt::format("another writer meets fd{}", slot);
    case Operation::kHandOff:
      return fmt::format("go on in group {}", flags);
    case Operation::kTruncate:
      return fmt::format("ftruncate(fd{}, {})", slot, length);
    case Operation::kFallocate:
      return fmt::format("fallocate(fd{}, {}{}{}{} bytes at {})", slot,
                         (flags & FALLOC_FL_PUNCH_HOLE) != 0 ? "PUNCH_HOLE, " : "",
                         (flags & FALLOC_FL_ZERO_RANGE) != 0 ? "ZERO_RANGE, " : "",
                         (flags & FALLOC_FL_KEEP_SIZE) != 0 ? "KEEP_SIZE, " : "", length, offset);
    case Operation::kSwapRange:
      return fmt::format("swap_range(fd{} at {}, fd{} at {}, {} bytes)", slot, offset, other_slot,
                         other_offset, length);
    case Operation::kClone:
      return fmt::format("clone_range(fd{} at {} to fd{} at {}, {} bytes)", other_slot,
                         other_offset, slot, offset, length);
    case Operation::kMap:
      return fmt::format("map{0} = mmap(fd{0}, {1} bytes)", slot, length);
    case Operation::kStore:
      return fmt::format("store(map{}, {} bytes at {})", slot, length, offset);
    case Operation::kMsync:
      return fmt::format("msync(map{})", slot);
    case Operation::kUnmap:
      return fmt::format("munmap(map{})", slot);
    case Operation::kFsync:
      return fmt::format("fsync(fd{})", slot);
    case Operation::kSetTimes:
      return fmt::format("futimens(fd{}, {} ns)", slot, offset);
    case Operation::kChmod:
      return fmt::format("fchmod(fd{}, {:#o})", slot, flags);
    case Operation::kSetXattr:
      return fmt::format("fsetxattr(fd{}, {}, {} bytes)", slot, source, length);
    case Operation::kSetAcl:
      return fmt::format("fsetxattr(fd{}, an ACL with the mode {:o})", slot, operation.flags);
    case Operation::kSetDefaultAcl:
      return fmt::format("setxattr({}, a default ACL with the mode {:o})", operation.path,
                         operation.flags);
    case Operation::kRemoveXattr:
      return fmt::format("fremovexattr(fd{}, {})", slot, source);
    case Operation::kMknod:
      return fmt::format("mknod({}, {:#o})", Short(path), flags);
    case Operation::kMkdir:
      return fmt::format("mkdir({})", Short(path));
    case Operation::kRmdir:
      return fmt::format("rmdir({})", Short(path));
    case Operation::kUnlink:
      return fmt::format("unlink({})", Short(path));
    case Operation::kLink:
      return fmt::format("link({}, {})", Short(source), Short(path));
    case Operation::kLinkOpenFile:
      return fmt::format("linkat(fd{}, {})", slot, Short(path));
    case Operation::kSymlink:
      return fmt::format("symlink({}, {})", Short(source), Short(path));
    case Operation::kRename:
      return fmt::format("rename({}, {}{})", Short(source), Short(path),
                         flags == 0                 ? ""
                         : flags == RENAME_EXCHANGE ? ", RENAME_EXCHANGE"
                                                    : ", RENAME_WHITEOUT");
  }
  return "";
}

bool Execute(ulibfs_volume* volume, Slots& slots, const Operation& operation,
             const std::string& payload) {
  int& fd = slots.at(operation.slot).fd;
  std::span<char>& mapping = slots.at(operation.slot).mapping;
  const char* path = operation.path.c_str();
  const char* source = operation.source.c_str();
  const auto offset = static_cast<off_t>(operation.offset);
  const auto length = static_cast<off_t>(operation.length);
  switch (operation.kind) {
    case Operation::kOpen:
      fd = ulibfs_open(volume, path, O_RDWR | O_NOFOLLOW | operation.flags, kFileMode);
      return fd >= 0;
    case Operation::kClose:
      return ulibfs_close(volume, std::exchange(fd, -1)) == 0;
    case Operation::kWrite:
      if (operation.flags == Operation::kPatch) {
        std::string old(payload.size(), '\0');
        ulibfs_pread(volume, fd, old.data(), old.size(), offset);
      }
      return ulibfs_pwrite(volume, fd, payload.data(), payload.size(), offset) == length;
    case Operation::kWriteBack:
      return ulibfs_write_back(volume, operation.flags != 0 ? operation.flags : fd) == 0 &&
             ulibfs_quiesce(volume) == 0;
    case Operation::kCompact:
      EngineInternals(volume).storage.flash().NoteScattered(1);
      return ulibfs_quiesce(volume) == 0;
    case Operation::kEvict:
      return EngineInternals(volume).evictor.Evict(operation.offset).ok();
    case Operation::kSeal:
      return EngineInternals(volume).sealer.SealNow(Patience::kEndless).ok();
    case Operation::kShare: {
      const EngineInternals engine(volume);
      if (engine.InodeOf(fd) != InodeNumber::kNone) engine.files.Share(engine.InodeOf(fd));
      return engine.InodeOf(fd) != InodeNumber::kNone;
    }
    case Operation::kHandOff: {
      const JournalSet& journals = EngineInternals(volume).storage.journals();
      journals.affinity().MoveTo(operation.flags % journals.groups());
      return true;
    }
    case Operation::kTruncate:
      return ulibfs_ftruncate(volume, fd, length) == 0;
    case Operation::kFallocate:
      return ulibfs_fallocate(volume, fd, operation.flags, offset, length) == 0;
    case Operation::kSwapRange:
      return ulibfs_swap_range(volume, fd, offset, slots.at(operation.other_slot).fd,
                               static_cast<off_t>(operation.other_offset), length) == 0;
    case Operation::kClone:
      return ulibfs_clone_range(volume, slots.at(operation.other_slot).fd,
                                static_cast<off_t>(operation.other_offset), fd, offset,
                                length) == 0;
    case Operation::kMap: {
      if (!mapping.empty()) return false;
      void* data = ulibfs_mmap(volume, nullptr, length, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
      if (data != MAP_FAILED) mapping = {static_cast<char*>(data), operation.length};
      return data != MAP_FAILED;
    }
    case Operation::kStore:
      return payload.copy(&mapping[offset], payload.size()) == operation.length;
    case Operation::kMsync:
      return !mapping.empty() && ulibfs_msync(volume, mapping.data(), mapping.size(), MS_SYNC) == 0;
    case Operation::kUnmap:
      if (mapping.empty() || ulibfs_munmap(volume, mapping.data(), mapping.size()) != 0)
        return false;
      mapping = {};
      return true;
    case Operation::kFsync:
      return ulibfs_fsync(volume, fd) == 0;
    case Operation::kSetTimes: {
      const std::array<timespec, 2> times{ToTimespec(offset), ToTimespec(offset)};
      return ulibfs_futimens(volume, fd, times.data()) == 0;
    }
    case Operation::kChmod:
      return ulibfs_fchmod(volume, fd, operation.flags) == 0;
    case Operation::kSetXattr:
      return ulibfs_fsetxattr(volume, fd, source, payload.data(), payload.size(), 0) == 0;
    case Operation::kSetAcl: {
      const std::string acl = AclWithMode(operation.flags);
      return ulibfs_fsetxattr(volume, fd, kAccessAclName.data(), acl.data(), acl.size(), 0) == 0;
    }
    case Operation::kSetDefaultAcl: {
      const std::string acl = AclWithMode(operation.flags);
      return ulibfs_lsetxattr(volume, path, kDefaultAclName.data(), acl.data(), acl.size(), 0) == 0;
    }
    case Operation::kRemoveXattr:
      return ulibfs_fremovexattr(volume, fd, source) == 0;
    case Operation::kMknod:
      return ulibfs_mknod(volume, path, operation.flags | kFileMode, 0) == 0;
    case Operation::kMkdir:
      return ulibfs_mkdir(volume, path, kDirectoryMode) == 0;
    case Operation::kRmdir:
      return ulibfs_rmdir(volume, path) == 0;
    case Operation::kUnlink:
      return ulibfs_unlink(volume, path) == 0;
    case Operation::kLink:
      return ulibfs_link(volume, source, path) == 0;
    case Operation::kLinkOpenFile:
      return ulibfs_linkat(volume, fd, "", AT_FDCWD, path, AT_EMPTY_PATH) == 0;
    case Operation::kSymlink:
      return ulibfs_symlink(volume, source, path) == 0;
    case Operation::kRename:
      return ulibfs_renameat2(volume, AT_FDCWD, source, AT_FDCWD, path, operation.flags) == 0;
  }
  return false;
}

}  // namespace mssdfs::crashtest
