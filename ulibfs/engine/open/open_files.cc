#include "ulibfs/engine/open/open_files.h"

namespace mssdfs {
namespace {

uint64_t& HolderWord(OpenFile& file, ClientId client) { return file.holders[Raw(client) / 64]; }
uint64_t HolderBit(ClientId client) { return uint64_t{1} << Raw(client) % 64; }
bool Holds(OpenFile& file, ClientId client) {
  return (HolderWord(file, client) & HolderBit(client)) != 0;
}

}  // namespace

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
    const bool held = file.holders != OpenFile::Holders{};
    OpenFileId& head = held ? heads[Raw(file.inode) % heads.size()] : shared_.free;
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
  __atomic_store_n(&HolderWord(file, client), HolderBit(client), __ATOMIC_RELEASE);
  Bucket(inode).store(Push(id, Bucket(inode)), std::memory_order_release);
  return id;
}

void OpenFiles::DropLocked(ClientId client, OpenFileId id) {
  OpenFile& file = (*this)[id];
  const bool last = std::ranges::all_of(file.holders, [&](const uint64_t& word) {
    return word == (&word == &HolderWord(file, client) ? HolderBit(client) : 0);
  });
  // First, so that a death in between leaves no lock without a holder.
  if (last) locks_.DropOfOpenFile(id, file.inode);
  HolderWord(file, client) &= ~HolderBit(client);
  if (!last) return;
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
    if (Holds(shared_.files[id], client)) DropLocked(client, OpenFileId{id});
  }
}

bool OpenFiles::HeldBy(ClientId client, OpenFileId id) {
  const RobustGuard locked = Lock();
  return Holds((*this)[id], client);
}

std::vector<ClientId> OpenFiles::HoldersOf(OpenFileId id) {
  const RobustGuard locked = Lock();
  std::vector<ClientId> holders;
  for (uint32_t client = 0; client < kMaxClients; client++) {
    if (Holds((*this)[id], ClientId{client})) holders.push_back(ClientId{client});
  }
  return holders;
}

void OpenFiles::Share(ClientId client, OpenFileId id) {
  const RobustGuard locked = Lock();
  HolderWord((*this)[id], client) |= HolderBit(client);
}

void OpenFiles::ShareAll(ClientId parent, ClientId child) {
  const RobustGuard locked = Lock();
  for (OpenFile& file : std::span(shared_.files).subspan(1, shared_.limit)) {
    if (Holds(file, parent)) HolderWord(file, child) |= HolderBit(child);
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

bool OpenFiles::IsMapped(InodeNumber inode) const { return regions_.Has(inode, kWholeFile); }

bool OpenFiles::HasOpenFile(InodeNumber inode) {
  return ForEachOf(inode, [](OpenFile& /*file*/) {});
}

bool OpenFiles::IsOpen(const Transaction& /*deciding*/, InodeNumber inode) {
  return ForEachOf(inode, [](OpenFile& file) { file.seen_by_transaction = true; }) ||
         IsMapped(inode);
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
