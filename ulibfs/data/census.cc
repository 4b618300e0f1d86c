#include "ulibfs/data/census.h"

#include <algorithm>

namespace mssdfs {

Status ForEachFile(const Storage& storage, InodeNumber only,
                   FunctionRef<Status(InodeNumber, const Inode&)> visit) {
  const auto header = TRY(storage.memory.Load<SlotTableHeader>(storage.inodes.header()));
  Interval numbers{1, std::min(header.group_limit * kSlotsPerGroup, storage.inodes.slots())};
  if (only != InodeNumber::kNone) numbers = numbers.Within({Raw(only), uint64_t{Raw(only)} + 1});
  for (;; numbers.begin++) {
    numbers.begin = TRY(storage.inodes.bitmap().Find(storage.memory, numbers, true));
    if (numbers.empty()) return {};
    const InodeNumber number{static_cast<uint32_t>(numbers.begin)};
    const Result<Inode> inode = storage.LoadInode(number);
    if (inode.ok() && S_ISREG(inode->cold.mode)) TRY(visit(number, *inode));
  }
}

Result<Census> TakeCensus(const Storage& storage, InodeNumber only) {
  Census census;
  TRY(ForEachFile(storage, only, [&](InodeNumber /*number*/, const Inode& inode) -> Status {
    const InodeHot& hot = inode.hot;
    census.memory_pages += hot.memory_pages;
    census.flash_pages += hot.flash_pages;
    if (hot.memory_pages != 0)
      (hot.flash_pages != 0 ? census.files_in_both : census.files_in_memory)++;
    if (hot.memory_pages == 0 && hot.flash_pages != 0) census.files_on_flash++;
    return {};
  }));
  return census;
}

}  // namespace mssdfs
