// Requests that list directories. A descriptor's offset is 0 for ".", 1 for "..", and then one more
// than the next line to look at.
#include <cstring>

#include "ulibfs/engine/engine.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

// Returns false at the end.
Result<bool> CopyEntry(const Storage& storage, InodeNumber number, uint64_t position, dirent& out) {
  const Inode directory = TRY(storage.inodes().Load(number));
  if (directory.cold.links == 0) return false;
  ListedEntry entry;
  if (position < 2) {
    entry.inode = position == 0 ? number : directory.cold.parent;
    entry.type = DT_DIR;
    entry.name_bytes = std::string_view("..").copy(entry.text.data(), position + 1);
  } else {
    entry = TRY(DirectoryReader(storage, directory.hot).Next(position - 1));
    if (entry.line == 0) return false;
  }
  out.d_ino = Raw(entry.inode);
  out.d_off = static_cast<off_t>(position < 2 ? position + 1 : entry.line + uint64_t{2});
  out.d_reclen = AlignUp(offsetof(dirent, d_name) + entry.name_bytes + 1, alignof(dirent));
  out.d_type = entry.type;
  out.d_name[entry.name().copy(out.d_name, kMaxNameBytes)] = '\0';
  return true;
}

Result<bool> ReadEntry(const Storage& storage, InodeNumber number, uint64_t position, dirent& out) {
  return storage.Reading(
      number, [&](uint64_t /*version*/) { return CopyEntry(storage, number, position, out); });
}

}  // namespace

Result<int> Engine::Do(const request::ReadEntry& request) {
  const Handle handle = TRY(descriptors_.Find(request.directory));
  if (!handle.is_directory()) return Error{ENOTDIR};
  if (request.entry == nullptr) return 0;
  dirent& entry = *request.entry;
  const FileOffset::Seen seen = handle.file->offset.Load();
  TRY(FileOffset::CheckNotCeded(seen.offset()));
  if (!TRY(ReadEntry(storage_, handle.inode, seen.offset(), entry))) {
    return 0;
  }
  TRY(descriptors_.CheckStillOpen(handle));
  return handle.file->offset.Move(seen, entry.d_off) ? Result<int>(1) : kStartOver;
}

Result<uint64_t> Engine::Do(const request::List& request) {
  const Handle handle = TRY(descriptors_.Find(request.directory));
  if (!handle.is_directory()) return Error{ENOTDIR};
  if (request.entries.data == nullptr) return kNullBuffer;
  const FileOffset::Seen seen = handle.file->offset.Load();
  TRY(FileOffset::CheckNotCeded(seen.offset()));
  uint64_t position = seen.offset();
  uint64_t used = 0;
  dirent entry{};
  while (TRY(ReadEntry(storage_, handle.inode, position, entry))) {
    if (entry.d_reclen > request.entries.size - used) {
      if (used == 0) return Error{EINVAL, "the buffer is too small"};
      break;
    }
    // What follows the name may be left from an attempt that read a page of another directory.
    auto* const to = static_cast<std::byte*>(request.entries.data) + used;
    std::memset(to + entry.d_reclen - alignof(dirent), 0, alignof(dirent));
    std::memcpy(to, &entry, offsetof(dirent, d_name) + std::strlen(entry.d_name));
    used += entry.d_reclen;
    position = entry.d_off;
  }
  TRY(descriptors_.CheckStillOpen(handle));
  return handle.file->offset.Move(seen, position) ? Result<uint64_t>(used) : kStartOver;
}

}  // namespace mssdfs
