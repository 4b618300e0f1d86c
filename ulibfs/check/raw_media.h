#ifndef ULIBFS_CHECK_RAW_MEDIA_H_
#define ULIBFS_CHECK_RAW_MEDIA_H_

#include <array>

#include "ulibfs/space/storage.h"

namespace mssdfs {

// Calls visit(offsets within the range) for each run that is in either zone.
template <typename Visit>
Status ForEachStoredRun(const MemoryZone& memory, VirtualRange range, const Visit& visit) {
  for (Interval run; run.end < range.bytes;) {
    const VirtualRange next =
        TRY(memory.NextStored({range.start + run.end, range.bytes - run.end}));
    run = Interval::Of(Raw(next.start) - Raw(range.start), next.bytes);
    if (!run.empty()) TRY(visit(run));
  }
  return {};
}

// Calls visit(index, a copy of the element) for those elements of an array that are in either zone.
template <typename T, typename Visit>
Status ForEachStored(const MemoryZone& memory, VirtualRange array, const Visit& visit) {
  return ForEachStoredRun(memory, array, [&](Interval run) -> Status {
    std::array<T, kPageBytes / sizeof(T)> elements;
    for (; !run.empty(); run.begin += sizeof(elements)) {
      const uint64_t bytes = std::min(run.size(), sizeof(elements));
      TRY(memory.ReadMetadata(array.start + run.begin, elements.data(), bytes));
      for (uint64_t i = 0; i < bytes / sizeof(T); i++)
        TRY(visit(run.begin / sizeof(T) + i, elements[i]));
    }
    return {};
  });
}

// How many bytes of a range are in either zone, and where the last of them ends.
struct StoredBytes {
  uint64_t count = 0;
  uint64_t end = 0;
};

inline Result<StoredBytes> MeasureStored(const MemoryZone& memory, VirtualRange range) {
  StoredBytes stored;
  TRY(ForEachStoredRun(memory, range, [&](Interval run) {
    stored = {stored.count + run.size(), run.end};
    return Status();
  }));
  return stored;
}

// Gives zeros to the pages of a range that are in neither zone.
inline Status FillHoles(MemoryZone& memory, VirtualRange range) {
  uint64_t done = 0;
  const auto fill_up_to = [&](Interval run) -> Status {
    if (run.begin > done)
      TRY(memory.Reserve({{range.start + done, run.begin - done}, /*zero=*/true}));
    done = run.end;
    return {};
  };
  TRY(ForEachStoredRun(memory, range, fill_up_to));
  return fill_up_to({range.bytes, range.bytes});
}

// Calls visit(number, inode) for each slot that is stored, whatever it holds.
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
