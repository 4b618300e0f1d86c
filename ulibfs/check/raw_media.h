#ifndef ULIBFS_CHECK_RAW_MEDIA_H_
#define ULIBFS_CHECK_RAW_MEDIA_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

// Calls visit(index, element) for those elements of an array in the virtual space that have memory.
template <typename T, typename Visit>
Status ForEachStored(const MemoryZone& memory, VirtualRange array, const Visit& visit) {
  return memory.ForEachExtent(
      array.start, array.bytes, [&](uint64_t offset, MemoryZone::Extent extent) -> Status {
        const auto* elements = reinterpret_cast<const T*>(extent.data);
        for (uint64_t i = 0; elements != nullptr && i < extent.bytes / sizeof(T); i++)
          TRY(visit(offset / sizeof(T) + i, elements[i]));
        return {};
      });
}

// Calls visit(number, inode) for each slot that has memory, whatever it holds.
template <typename Visit>
Status ForEachInodeSlot(const Storage& storage, const Visit& visit) {
  const VirtualRange table{kInodeTableAddress, storage.inodes().capacity() * kSlotBytes};
  return ForEachStored<Inode>(storage.memory(), table, [&](uint64_t index, const Inode& inode) {
    return visit(InodeNumber{static_cast<uint32_t>(index)}, inode);
  });
}

// Unlike InodeStore::Load, it checks nothing of the inode.
inline Result<Inode> LoadRawInode(const Storage& storage, InodeNumber number) {
  return storage.inodes().Peek(number);
}

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_RAW_MEDIA_H_
