#include "ulibfs/remote/copy_pager.h"

#include <linux/falloc.h>

namespace mssdfs::remote {
namespace {

constexpr Interval kEverything{0, UINT64_MAX};
constexpr auto kRefresh = [](FileCopy& copy, Interval part) { return copy.Refresh(part); };
constexpr auto kWriteBack = [](FileCopy& copy, Interval part) { return copy.WriteBack(part); };

}  // namespace

Result<Pager::OpenFile> CopyPager::Describe(int fd) {
  const auto flags = static_cast<int>(TRY(channel_.Send(request::GetStatusFlags{fd})).value);
  if ((flags & O_PATH) != 0) return kOnlyPath;
  struct stat status = {};
  const Reply reply = TRY(channel_.Send(request::StatFile{fd, &status}));
  return OpenFile{InodeNumber{reply.inode}, flags & O_ACCMODE, S_ISDIR(status.st_mode), 0};
}

Status CopyPager::Hold(FileMapping& entry, int fd, uint64_t shown) {
  if (!entry.shared) return Error{ENOMEM};
  // First, so that another thread's write cannot slip between the copying and this.
  copied_ |= BitOf(Raw(entry.inode));
  if (!copies_.contains(entry.inode)) copies_.emplace(entry.inode, TRY(FileCopy::Make(channel_)));
  FileCopy& copy = *copies_[entry.inode];
  if (fd != kMapped) TRY(copy.Hold(fd, entry.may_write ? O_RDWR : O_RDONLY));
  TRY(copy.Cover(entry.pages()));
  if (entry.writable()) TRY(copy.AllowStores(fd));
  return copy.Refresh(entry.pages().Within({entry.offset + shown, UINT64_MAX}));
}

Status CopyPager::Show(const FileMapping& entry) {
  return copies_[entry.inode]->ShowAt(entry.start(), entry.pages());
}

// What is stored may be worked out from what the mapping shows, so that is refreshed too.
Status CopyPager::AllowStores(FileMapping& entry) {
  return entry.has_been_writable ? Status() : Hold(entry, kMapped, 0);
}

Result<PrivateCopy> CopyPager::Copy(const FileMapping& entry, int fd, const MappingTable& mapped) {
  TRY(ForMapped(mapped, entry.inode, entry.pages(), kWriteBack));
  struct stat status = {};
  TRY(channel_.Send(request::StatFile{fd, &status}));
  const Interval stored = entry.pages().Within({0, static_cast<uint64_t>(status.st_size)});
  TRY(FileCopy::CheckFits(stored));
  return PrivateCopy::Make(entry.pages().size(), stored.size(), [&](std::byte* to) -> Status {
    for (uint64_t done = 0; done < stored.size(); done += kSlotDataBytes) {
      const OutBuffer piece{to + done, std::min(stored.size() - done, kSlotDataBytes)};
      TRY(channel_.Send(request::Read{fd, piece, stored.begin + done}));
    }
    return {};
  });
}

Status CopyPager::Sync(const FileMapping& entry, int /*flags*/) {
  TRY(SyncEnding(entry));
  return copies_[entry.inode]->Refresh(entry.pages());
}

Status CopyPager::SyncEnding(const FileMapping& entry) {
  return copies_[entry.inode]->WriteBack(entry.pages());
}

Status CopyPager::PunchHole(const FileMapping& entry) {
  return copies_[entry.inode]->Punch(entry.pages());
}

Status CopyPager::Release(std::span<const FileMapping> ended, const MappingTable& left) {
  for (const FileMapping& entry : ended) {
    bool mapped = false;
    bool may_have_stores = false;
    for (const FileMapping& other : left.all()) {
      mapped |= other.inode == entry.inode;
      may_have_stores |= other.inode == entry.inode && other.has_been_writable;
    }
    if (!mapped) copies_.erase(entry.inode);
    if (mapped && !may_have_stores) copies_[entry.inode]->EndStores();
  }
  uint64_t copied = 0;
  for (const auto& [inode, copy] : copies_) copied |= BitOf(Raw(inode));
  copied_ = copied;
  return {};
}

Status CopyPager::ForMapped(uint32_t inode, Interval bytes, Visit visit) {
  if (!MayHaveCopy(inode)) return {};
  return mappings_.WithTable([&](const MappingTable& table) {
    return ForMapped(table, InodeNumber{inode}, bytes, visit);
  });
}

Status CopyPager::ForMapped(const MappingTable& table, InodeNumber inode, Interval bytes,
                            Visit visit) {
  const auto copy = copies_.find(inode);
  if (copy == copies_.end()) return {};
  for (const FileMapping& entry : table.all()) {
    const Interval part = entry.pages().Within(bytes);
    if (entry.inode == inode && !part.empty()) TRY(visit(*copy->second, part));
  }
  return {};
}

Result<uint32_t> CopyPager::WriteBackStores(int fd) {
  const Result<Reply> file = channel_.Send(request::GetDescriptorFlags{fd});
  if (!file.ok()) return 0U;
  TRY(ForMapped(file->inode, kEverything, kWriteBack));
  return file->inode;
}

// The locks on SQLite's WAL index also guard the database, of which it may have a mapping too.
Status CopyPager::RefreshForLock(uint32_t inode) {
  if (!MayHaveCopy(inode)) return {};
  return mappings_.WithTable([&](const MappingTable& table) -> Status {
    const auto locked = copies_.find(InodeNumber{inode});
    if (locked == copies_.end()) return {};
    TRY(ForMapped(table, locked->first, kEverything, kRefresh));
    if (!locked->second->is_wal_index()) return {};
    for (const auto& [other, copy] : copies_) {
      if (!copy->is_wal_index() && TRY(copy->ChangedByOthers()))
        TRY(ForMapped(table, other, kEverything, kRefresh));
    }
    return {};
  });
}

Status CopyPager::Clear(uint32_t inode, Interval bytes) {
  return ForMapped(inode, bytes, [](FileCopy& copy, Interval part) {
    copy.Clear(part);
    return Status();
  });
}

Status CopyPager::NoteOwnChange(const Reply& reply) {
  if (!MayHaveCopy(reply.inode)) return {};
  return mappings_.WithTable([&](const MappingTable& /*table*/) {
    const auto copy = copies_.find(InodeNumber{reply.inode});
    if (copy != copies_.end()) copy->second->NoteOwnChange(reply.version);
    return Status();
  });
}

Status CopyPager::Opened(int flags, const Reply& reply) {
  return (flags & (O_TRUNC | O_PATH)) == O_TRUNC ? Clear(reply.inode, kEverything) : Status();
}

Status CopyPager::AddStores(OutBuffer read, const Reply& reply) {
  return ForMapped(
      reply.inode, Interval::Of(reply.offset, reply.value), [&](FileCopy& copy, Interval part) {
        copy.AddStores(part, static_cast<std::byte*>(read.data) + (part.begin - reply.offset));
        return Status();
      });
}

Status CopyPager::Follow(const request::Write& request, const Reply& reply) {
  TRY(NoteOwnChange(reply));
  const auto* const data = static_cast<const std::byte*>(request.buffer.data);
  return ForMapped(reply.inode, Interval::Of(reply.offset, reply.value),
                   [&](FileCopy& copy, Interval part) {
                     copy.NoteWritten(part, data + (part.begin - reply.offset));
                     return Status();
                   });
}

Status CopyPager::Follow(const request::Sync& /*request*/, const Reply& reply) {
  return ForMapped(reply.inode, kEverything, kWriteBack);
}

Status CopyPager::Follow(const request::Resize& request, const Reply& reply) {
  TRY(NoteOwnChange(reply));
  return Clear(reply.inode, {static_cast<uint64_t>(request.length), UINT64_MAX});
}

Status CopyPager::Follow(const request::Truncate& request, const Reply& reply) {
  return Clear(reply.inode, {static_cast<uint64_t>(request.length), UINT64_MAX});
}

Status CopyPager::Follow(const request::Allocate& request, const Reply& reply) {
  TRY(NoteOwnChange(reply));
  if ((request.mode & ~FALLOC_FL_KEEP_SIZE) == 0) return {};
  return Clear(reply.inode, Interval::Of(request.offset, request.length));
}

Status CopyPager::Follow(const request::SwapRange& /*request*/, const Reply& reply) {
  TRY(ForMapped(reply.inode, kEverything, kRefresh));
  return ForMapped(reply.other_inode, kEverything, kRefresh);
}

}  // namespace mssdfs::remote
