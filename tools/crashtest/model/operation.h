#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_OPERATION_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_OPERATION_H_

#include <fcntl.h>

#include <array>
#include <cstdint>
#include <span>
#include <string>

#include "ulibfs/ulibfs.h"

namespace mssdfs::crashtest {

// Workloads name descriptors and mappings by slot, so that they need not know the numbers.
inline constexpr int kSlots = 4;
struct Slot {
  int fd = -1;
  std::span<char> mapping = {};  // it outlives the descriptor
};
using Slots = std::array<Slot, kSlots>;

// One call of the C API, or a store to a mapping.
struct Operation {
  enum Kind {
    kOpen,
    kClose,
    kWrite,
    kTruncate,
    kFallocate,
    kSwapRange,
    kClone,
    kWriteBack,
    kCompact,
    kEvict,
    kSeal,
    kShare,
    kHandOff,
    kMap,
    kStore,
    kMsync,
    kUnmap,
    kFsync,
    kSetTimes,
    kChmod,
    kSetXattr,
    kRemoveXattr,
    kSetAcl,
    kSetDefaultAcl,
    kMknod,
    kMkdir,
    kRmdir,
    kUnlink,
    kLink,
    kLinkOpenFile,
    kSymlink,
    kRename
  };
  // As the offset of a write: wherever the file ends.
  static constexpr uint64_t kEnd = UINT64_MAX;

  // As the flags of a write: the bytes are read first, and few of them change.
  static constexpr int kPatch = 1;

  Kind kind;
  int slot = 0;
  int other_slot = 0;
  std::string path = {};
  std::string source = {};  // the old name, a symbolic link's target, or an attribute's name
  int flags = 0;            // or a mode, mknod's type, or a hand-off's group
  uint64_t offset = 0;
  uint64_t other_offset = 0;
  uint64_t length = 0;
};

inline constexpr uint32_t kFileMode = 0644;
inline constexpr uint32_t kDirectoryMode = 0755;

// Opens for reading and writing. What the slot held stays open.
inline Operation Open(int slot, std::string path, int flags = 0) {
  return {.kind = Operation::kOpen, .slot = slot, .path = std::move(path), .flags = flags};
}
inline Operation Create(int slot, std::string path) { return Open(slot, std::move(path), O_CREAT); }
inline Operation Close(int slot) { return {.kind = Operation::kClose, .slot = slot}; }
inline Operation Write(int slot, uint64_t offset, uint64_t length) {
  return {.kind = Operation::kWrite, .slot = slot, .offset = offset, .length = length};
}
inline Operation Append(int slot, uint64_t length) { return Write(slot, Operation::kEnd, length); }
inline Operation Patch(int slot, uint64_t offset, uint64_t length) {
  return {.kind = Operation::kWrite,
          .slot = slot,
          .flags = Operation::kPatch,
          .offset = offset,
          .length = length};
}
// One batch, as the background runs it, and then the discards that are due.
inline Operation WriteBackFile(int slot) { return {.kind = Operation::kWriteBack, .slot = slot}; }
inline Operation WriteBackAll() {
  return {.kind = Operation::kWriteBack, .flags = ULIBFS_ALL_FILES};
}
// One compaction, as if a write had had to scatter a block.
inline Operation Compact() { return {.kind = Operation::kCompact}; }
// Moves so many pages of metadata to flash, or all of them.
inline Operation Evict(uint64_t pages = Operation::kEnd) {
  return {.kind = Operation::kEvict, .offset = pages};
}
// Seals all of the memory zone that nobody is writing.
inline Operation SealZone() { return {.kind = Operation::kSeal}; }
// From here on the file is written as it is when it has several writers.
inline Operation Share(int slot) { return {.kind = Operation::kShare, .slot = slot}; }
// The calls that follow use this allocation group. Outside a race they count as another thread's.
inline Operation HandOff(int group) { return {.kind = Operation::kHandOff, .flags = group}; }
inline Operation Resize(int slot, uint64_t length) {
  return {.kind = Operation::kTruncate, .slot = slot, .length = length};
}
inline Operation Fallocate(int slot, int mode, uint64_t offset, uint64_t length) {
  return {.kind = Operation::kFallocate,
          .slot = slot,
          .flags = mode,
          .offset = offset,
          .length = length};
}
inline Operation Punch(int slot, uint64_t offset, uint64_t length) {
  return Fallocate(slot, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
}
inline Operation SwapRange(int slot, uint64_t offset, int other_slot, uint64_t other_offset,
                           uint64_t length) {
  return {.kind = Operation::kSwapRange,
          .slot = slot,
          .other_slot = other_slot,
          .offset = offset,
          .other_offset = other_offset,
          .length = length};
}
// Gives `slot` the other's bytes, up to its end if the length is 0.
inline Operation Clone(int slot, uint64_t offset, int other_slot, uint64_t other_offset,
                       uint64_t length) {
  Operation clone = SwapRange(slot, offset, other_slot, other_offset, length);
  clone.kind = Operation::kClone;
  return clone;
}
// Maps the file from its start, shared and writable. The slot must have no mapping.
inline Operation Map(int slot, uint64_t length) {
  return {.kind = Operation::kMap, .slot = slot, .length = length};
}
// It is left out unless the bytes lie within both the mapping and the file.
inline Operation Store(int slot, uint64_t offset, uint64_t length) {
  return {.kind = Operation::kStore, .slot = slot, .offset = offset, .length = length};
}
inline Operation Msync(int slot) { return {.kind = Operation::kMsync, .slot = slot}; }
inline Operation Unmap(int slot) { return {.kind = Operation::kUnmap, .slot = slot}; }
inline Operation Fsync(int slot) { return {.kind = Operation::kFsync, .slot = slot}; }
// Sets both to `nanoseconds`.
inline Operation SetTimes(int slot, uint64_t nanoseconds) {
  return {.kind = Operation::kSetTimes, .slot = slot, .offset = nanoseconds};
}
inline Operation Chmod(int slot, int mode) {
  return {.kind = Operation::kChmod, .slot = slot, .flags = mode};
}
inline Operation SetXattr(int slot, std::string name, uint64_t length) {
  return {.kind = Operation::kSetXattr, .slot = slot, .source = std::move(name), .length = length};
}
inline Operation RemoveXattr(int slot, std::string name) {
  return {.kind = Operation::kRemoveXattr, .slot = slot, .source = std::move(name)};
}
// These two give a list that has the rights of `mode`, and names so many users that it takes two
// records.
inline Operation SetAcl(int slot, int mode) {
  return {.kind = Operation::kSetAcl, .slot = slot, .flags = mode};
}
inline Operation SetDefaultAcl(std::string path, int mode) {
  return {.kind = Operation::kSetDefaultAcl, .path = std::move(path), .flags = mode};
}
// `type` is S_IFIFO or S_IFSOCK, which any user may make.
inline Operation Mknod(std::string path, int type) {
  return {.kind = Operation::kMknod, .path = std::move(path), .flags = type};
}
inline Operation Mkdir(std::string path) {
  return {.kind = Operation::kMkdir, .path = std::move(path)};
}
inline Operation Rmdir(std::string path) {
  return {.kind = Operation::kRmdir, .path = std::move(path)};
}
inline Operation Unlink(std::string path) {
  return {.kind = Operation::kUnlink, .path = std::move(path)};
}
inline Operation Link(std::string from, std::string to) {
  return {.kind = Operation::kLink, .path = std::move(to), .source = std::move(from)};
}
inline Operation LinkOpenFile(int slot, std::string to) {
  return {.kind = Operation::kLinkOpenFile, .slot = slot, .path = std::move(to)};
}
inline Operation Symlink(std::string target, std::string path) {
  return {.kind = Operation::kSymlink, .path = std::move(path), .source = std::move(target)};
}
inline Operation Rename(std::string from, std::string to, int flags = 0) {
  return {
      .kind = Operation::kRename, .path = std::move(to), .source = std::move(from), .flags = flags};
}

// Bytes to write. None is zero, and none could be taken for the image's garbage.
std::string Payload(uint64_t seed, uint64_t length);

// The list that SetAcl gives, and back.
std::string AclWithMode(uint32_t mode);
uint32_t ModeOfAcl(const std::string& value);

std::string ToText(const Operation& operation);

// Returns whether the call succeeded in full. A write stores `payload`, and its offset is not kEnd.
bool Execute(ulibfs_volume* volume, Slots& slots, const Operation& operation,
             const std::string& payload);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_OPERATION_H_
