#include "ulibfs/posix/open_files.h"

namespace mssdfs {
namespace {

uint64_t& HolderWord(OpenFile& file, ClientId client) { return file.holders[Raw(client) / 64]; }
uint64_t HolderBit(ClientId client) { return uint64_t{1} << Raw(client) % 64; }
bool Holds(OpenFile& file, ClientId client) {
  return (HolderWord(file, client) & HolderBit(client)) != 0;
}
bool Held(const OpenFile& file) {
  return std::any_of(file.holders.begin(), file.holders.end(), [](uint64_t word) { return word; });
}

}  // namespace

void OpenFiles::Link(OpenFileId id) {
  OpenFile& file = (*this)[id];
  OpenFileId& head = Held(file) ? Bucket(file.inode) : shared_.free;
  file.previous = OpenFileId::kNone;
  file.next = head;
  (*this)[head].previous = id;  // entry 0 is never used, and takes this if the list is empty
  head = id;
}

void OpenFiles::RepairIfNeeded(const Transaction& locked) {
  if (shared_.owner_deaths == locked.owner_deaths()) return;
  shared_.by_inode = {};
  shared_.free = OpenFileId::kNone;
  for (uint32_t id = 1; id <= shared_.limit; id++) Link(OpenFileId{id});
  shared_.owner_deaths = locked.owner_deaths();
}

Status OpenFiles::CheckRoom(const Transaction& locked) {
  RepairIfNeeded(locked);
  if (shared_.free != OpenFileId::kNone || shared_.limit + 1 < kCapacity) return {};
  return Error{ENFILE, "the volume has too many open files"};
}

OpenFileId OpenFiles::Add(const Transaction& locked, ClientId client, InodeNumber inode,
                          uint32_t type, int flags) {
  MSSDFS_CHECK(CheckRoom(locked).ok());
  OpenFileId id = shared_.free;
  if (id == OpenFileId::kNone) {
    id = OpenFileId{++shared_.limit};
  } else {
    shared_.free = (*this)[id].next;
  }
  OpenFile& file = (*this)[id];
  file.inode.store(inode, std::memory_order_relaxed);
  file.flags.store(flags, std::memory_order_relaxed);
  file.type.store(type, std::memory_order_relaxed);
  file.offset.Set(0);
  file.viewed_end.store(0, std::memory_order_relaxed);
  __atomic_store_n(&HolderWord(file, client), HolderBit(client), __ATOMIC_RELEASE);
  Link(id);
  return id;
}

void OpenFiles::Drop(const Transaction& locked, ClientId client, OpenFileId id) {
  RepairIfNeeded(locked);
  OpenFile& file = (*this)[id];
  HolderWord(file, client) &= ~HolderBit(client);
  if (Held(file)) return;
  (file.previous == OpenFileId::kNone ? Bucket(file.inode) : (*this)[file.previous].next) =
      file.next;
  (*this)[file.next].previous = file.previous;
  Link(id);
}

void OpenFiles::DropAll(const Transaction& locked, ClientId client,
                        FunctionRef<void(OpenFileId)> closed) {
  for (uint32_t number = 1; number <= shared_.limit; number++) {
    const OpenFileId id{number};
    if (!Holds((*this)[id], client)) continue;
    if (HeldOnlyBy(client, id)) closed(id);
    Drop(locked, client, id);
  }
}

bool OpenFiles::HeldBy(ClientId client, OpenFileId id) const { return Holds((*this)[id], client); }

void OpenFiles::Share(const Transaction& /*locked*/, ClientId client, OpenFileId id) {
  HolderWord((*this)[id], client) |= HolderBit(client);
}

bool OpenFiles::HeldOnlyBy(ClientId client, OpenFileId id) const {
  OpenFile::Holders alone{};
  alone[Raw(client) / 64] = HolderBit(client);
  return (*this)[id].holders == alone;
}

void OpenFiles::Inherit(const Transaction& /*locked*/, ClientId parent, ClientId child) {
  for (uint32_t id = 1; id <= shared_.limit; id++) {
    OpenFile& file = shared_.files[id];
    if (Holds(file, parent)) HolderWord(file, child) |= HolderBit(child);
  }
}

void OpenFiles::ForEachOf(const Transaction& locked, InodeNumber inode,
                          FunctionRef<void(OpenFile&)> visit) {
  RepairIfNeeded(locked);
  for (OpenFileId id = Bucket(inode); id != OpenFileId::kNone; id = (*this)[id].next) {
    if ((*this)[id].inode == inode) visit((*this)[id]);
  }
}

uint64_t OpenFiles::PinnedEnd(const Transaction& locked, InodeNumber inode) {
  uint64_t end = 0;
  ForEachOf(locked, inode, [&](OpenFile& file) { end = std::max(end, file.viewed_end.load()); });
  return end;
}

void OpenFiles::EndViews(const Transaction& locked, InodeNumber inode) {
  ForEachOf(locked, inode,
            [](OpenFile& file) { file.viewed_end.store(0, std::memory_order_release); });
}

bool OpenFiles::IsOpen(const Transaction& locked, InodeNumber inode) {
  return HasOpenFile(locked, inode) ||
         (regions_.MayHave(inode) && regions_.Find(inode, kWholeFile) != nullptr);
}

bool OpenFiles::HasOpenFile(const Transaction& locked, InodeNumber inode) {
  RepairIfNeeded(locked);
  for (OpenFileId id = Bucket(inode); id != OpenFileId::kNone; id = (*this)[id].next) {
    if ((*this)[id].inode == inode) return true;
  }
  return false;
}

}  // namespace mssdfs
