// Requests that list directories. A descriptor's offset is 0 for ".", 1 for "..", and then one more
// than the next line to look at.
#include <cstring>

#include "ulibfs/engine/engine.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

// Fills a buffer as getdents64 does.
struct Listing {
  enum class End { kNotYet, kOfBuffer, kOfDirectory };

  bool Add(InodeNumber inode, uint8_t type, std::string_view name, uint64_t next) {
    const uint64_t bytes = AlignUp(offsetof(dirent, d_name) + name.size() + 1, alignof(dirent));
    if (bytes > buffer.size - used) {
      end = End::kOfBuffer;
      return false;
    }
    auto* const to = static_cast<std::byte*>(buffer.data) + used;
    // A field at a time, since a wider load of them would wait for their stores.
    const auto put = [to](size_t offset, auto value) {
      std::memcpy(to + offset, &value, sizeof(value));
    };
    // What follows the name may be left from an attempt that read a page of another directory.
    put(bytes - sizeof(uint64_t), uint64_t{0});
    put(offsetof(dirent, d_ino), ino_t{Raw(inode)});
    put(offsetof(dirent, d_off), static_cast<off_t>(next));
    put(offsetof(dirent, d_reclen), static_cast<uint16_t>(bytes));
    put(offsetof(dirent, d_type), type);
    std::memcpy(to + offsetof(dirent, d_name), name.data(), name.size());
    used += bytes;
    position = next;
    return true;
  }

  OutBuffer buffer;
  uint64_t position;
  uint64_t used = 0;
  End end = End::kNotYet;
};

// It adds only a few, since any change to the directory meanwhile makes it start over.
Status AddSome(const Storage& storage, InodeNumber number, Listing& listing) {
  constexpr int kMostAtOnce = 64;
  const Inode directory = TRY(storage.inodes().Load(number));
  listing.end = Listing::End::kOfDirectory;
  if (directory.cold.links == 0) return {};
  if (listing.position == 0 && !listing.Add(number, DT_DIR, ".", 1)) return {};
  if (listing.position == 1 && !listing.Add(directory.cold.parent, DT_DIR, "..", 2)) return {};
  int added = 0;
  return DirectoryReader(storage, directory.hot)
      .ForEach(listing.position - 1,
               [&](DirectoryEntry entry, uint8_t type, std::string_view name) {
                 if (!listing.Add(entry.inode, type, name, entry.line + uint64_t{2}))
                   return Scanning::kStop;
                 if (++added < kMostAtOnce) return Scanning::kGoOn;
                 listing.end = Listing::End::kNotYet;
                 return Scanning::kStop;
               });
}

}  // namespace

Result<uint64_t> Engine::Do(const request::List& request) {
  const Handle handle = TRY(descriptors_.Find(request.directory));
  if (!handle.is_directory()) return Error{ENOTDIR};
  if (request.entries.data == nullptr) return kNullBuffer;
  const FileOffset::Seen seen = handle.file->offset.Load();
  TRY(FileOffset::CheckNotCeded(seen.offset()));
  Listing listing{request.entries, seen.offset()};
  while (listing.end == Listing::End::kNotYet) {
    const Listing before = listing;
    const Status added = storage_.Reading(handle.inode, [&](uint64_t /*version*/) {
      listing = before;
      return AddSome(storage_, handle.inode, listing);
    });
    if (added.ok()) continue;
    // The entries before a damaged one are given, and the next call reports it.
    if (listing.used == 0 || (added.code() != EUCLEAN && added.code() != EIO)) return added.error();
    break;
  }
  if (listing.used == 0 && listing.end == Listing::End::kOfBuffer)
    return Error{EINVAL, "the buffer is too small"};
  TRY(descriptors_.CheckStillOpen(handle));
  return handle.file->offset.Move(seen, listing.position) ? Result<uint64_t>(listing.used)
                                                          : kStartOver;
}

}  // namespace mssdfs
