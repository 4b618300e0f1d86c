#include "ulibfs/engine/open/open_files.h"

namespace mssdfs {

OpenFileId OpenFiles::Push(OpenFileId id, OpenFileId head) {
  (*this)[id].previous = OpenFileId::kNone;
  (*this)[id].next = head;
  (*this)[head].previous = id;  // entry 0 is never used, and takes this if the list is empty
  return id;
}

void OpenFiles::Relink() {
  std::array<OpenFileId, std::tuple_size_v<decltype(shared_.by_inode)>> heads{};
  shared_.free = OpenFileId::kNone;
  for (uint32_t id = 1; id <= shared_.limit; id++) {
    const OpenFile& file = shared_.files[id];
    OpenFileId& head = !file.holders.empty() ? heads[Raw(file.inode) % heads.size()] : shared_.free;
    head = Push(OpenFileId{id}, head);
  }
  std::ranges::copy(heads, shared_.by_inode.begin());
}

Status OpenFiles::CheckRoom(const Transaction& /*finding*/) {
  if (shared_.limit.load(std::memory_order_relaxed) + 1 < kCapacity) return {};
  const RobustGuard locked = Lock();
  if (shared_.free != OpenFileId::kNone) return {};
  return Error{ENFILE, "the volume has too many open files"};
}

OpenFileId OpenFiles::Add(const Transaction& /*finding*/, ClientId client, InodeNumber inode,
                          uint32_t type, int flags) {
  const RobustGuard locked = Lock();
  OpenFileId id = shared_.free;
  if (id == OpenFileId::kNone) {
    id = OpenFileId{++shared_.limit};
    MSSDFS_CHECK(Raw(id) < kCapacity);
  } else {
    shared_.free = (*this)[id].next;
  }
  OpenFile& file = (*this)[id];
  file.inode.store(inode, std::memory_order_relaxed);
  file.flags.store(flags, std::memory_order_relaxed);
  file.type.store(type, std::memory_order_relaxed);
  file.seen_by_transaction = false;
  file.offset.Set(0);
  file.viewed_end.store(0, std::memory_order_relaxed);
  // The entry is complete before it has a holder.
  std::atomic_signal_fence(std::memory_order_release);
  file.holders.Add(client);
  Bucket(inode).store(Push(id, Bucket(inode)), std::memory_order_release);
  return id;
}

void OpenFiles::DropLocked(ClientId client, OpenFileId id) {
  OpenFile& file = (*this)[id];
  ClientSet others = file.holders;
  others.Remove(client);
  // First, so that a death in between leaves no lock without a holder.
  if (others.empty() && locks_.any()) {
    bool last = true;
    for (OpenFileId at = Bucket(file.inode); at != OpenFileId::kNone && last; at = (*this)[at].next)
      last = at == id || (*this)[at].inode != file.inode;
    // A named owner's locks must not pass to the next file that gets this inode.
    locks_.DropOnFile(file.inode,
                      [&](const FileLock& held) { return last || held.open_file == id; });
  }
  file.holders.Remove(client);
  if (!others.empty()) return;
  if (file.previous == OpenFileId::kNone) {
    Bucket(file.inode).store(file.next, std::memory_order_release);
  } else {
    (*this)[file.previous].next = file.next;
  }
  (*this)[file.next].previous = file.previous;
  shared_.free = Push(id, shared_.free);
}

bool OpenFiles::Drop(ClientId client, OpenFileId id) {
  const RobustGuard locked = Lock();
  DropLocked(client, id);
  return (*this)[id].seen_by_transaction;
}

void OpenFiles::DropAll(ClientId client) {
  const RobustGuard locked = Lock();
  for (uint32_t id = 1; id <= shared_.limit; id++) {
    if (shared_.files[id].holders.Has(client)) DropLocked(client, OpenFileId{id});
  }
}

ClientSet OpenFiles::HoldersOf(OpenFileId id) {
  const RobustGuard locked = Lock();
  return (*this)[id].holders;
}

Result<bool> OpenFiles::Share(ClientId holder, ClientId client, OpenFileId id) {
  const RobustGuard locked = Lock();
  if (Raw(holder) >= kMaxClients || Raw(id) >= kCapacity || !(*this)[id].holders.Has(holder))
    return Error{EBADF};
  const bool already = (*this)[id].holders.Has(client);
  (*this)[id].holders.Add(client);
  return already;
}

void OpenFiles::ShareAll(ClientId parent, ClientId child) {
  const RobustGuard locked = Lock();
  for (OpenFile& file : std::span(shared_.files).subspan(1, shared_.limit)) {
    if (file.holders.Has(parent)) file.holders.Add(child);
  }
}

bool OpenFiles::ForEachOf(InodeNumber inode, FunctionRef<void(OpenFile&)> visit) {
  if (Bucket(inode) == OpenFileId::kNone) return false;
  const RobustGuard locked = Lock();
  bool any = false;
  for (OpenFileId id = Bucket(inode); id != OpenFileId::kNone; id = (*this)[id].next) {
    if ((*this)[id].inode != inode) continue;
    visit((*this)[id]);
    any = true;
  }
  return any;
}

bool OpenFiles::HasOpenFile(InodeNumber inode) {
  return ForEachOf(inode, [](OpenFile& /*file*/) {});
}

bool OpenFiles::IsOpen(const Transaction& /*deciding*/, InodeNumber inode) {
  return ForEachOf(inode, [](OpenFile& file) { file.seen_by_transaction = true; }) ||
         regions_.Has(inode, kWholeFile);
}

uint64_t OpenFiles::PinnedEnd(const Transaction& /*locked*/, InodeNumber inode) {
  uint64_t end = 0;
  ForEachOf(inode, [&](OpenFile& file) { end = std::max(end, file.viewed_end.load()); });
  return end;
}

void OpenFiles::EndViews(const Transaction& /*locked*/, InodeNumber inode) {
  ForEachOf(inode, [](OpenFile& file) { file.viewed_end.store(0, std::memory_order_release); });
}

}  // namespace mssdfs
