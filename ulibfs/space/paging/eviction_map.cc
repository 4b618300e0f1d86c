#include "ulibfs/space/paging/eviction_map.h"

#include <algorithm>
#include <array>

namespace mssdfs {

Status EvictionMap::ForEach(VirtualRange range, Visit visit) const {
  if (is_empty_ || range.bytes == 0) return {};
  const VirtualAddress last = range.start + (range.bytes - 1);
  if (IsEvictionRoot(range.start) && IsEvictionRoot(last)) return {};
  const uint64_t end = Raw(EvictionEntryAddress(last)) + sizeof(EvictionEntry);
  std::array<EvictionEntry, 64> entries;
  for (VirtualAddress at = EvictionEntryAddress(range.start); Raw(at) < end;) {
    const VirtualRange stored = TRY(memory_.NextStored({at, end - Raw(at)}));
    const uint64_t bytes = std::min(stored.bytes, sizeof(entries));
    TRY(memory_.ReadMetadata(stored.start, entries.data(), bytes));
    const uint64_t first = (Raw(stored.start) - Raw(kEvictionMapAddress)) / sizeof(EvictionEntry);
    for (uint64_t i = 0; i < bytes / sizeof(EvictionEntry); i++) {
      const VirtualAddress page{(first + i) * kPageBytes};
      if (entries[i].exists() && IsPageable(page) && !TRY(visit(page, entries[i]))) return {};
    }
    at = stored.start + bytes;
  }
  return {};
}

}  // namespace mssdfs
