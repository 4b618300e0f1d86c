#ifndef ULIBFS_FORMAT_PAGING_H_
#define ULIBFS_FORMAT_PAGING_H_

#include <cstdint>

#include "ulibfs/format/layout.h"

namespace mssdfs {

// Metadata is paged: a page of it may have no memory, and a copy on flash instead. The eviction map
// has one of these for each page of the virtual space. A page that has memory is newer than its
// copy, which it keeps so that evicting it again needs no more flash.
struct EvictionEntry {
  bool operator==(const EvictionEntry&) const = default;
  bool exists() const { return page != FlashPage::kNone; }

  FlashPage page;
  uint32_t checksum;  // CRC32C of the copy
};
static_assert(sizeof(EvictionEntry) == 8);

constexpr VirtualAddress EvictionEntryAddress(VirtualAddress address) {
  return kEvictionMapAddress + Raw(address) / kPageBytes * sizeof(EvictionEntry);
}

inline constexpr VirtualAddress kEvictionMapEnd =
    EvictionEntryAddress(VirtualAddress{kVirtualBytes});

// Here a page that is in neither zone holds zeros, and gets memory when it is first changed.
inline constexpr VirtualRange kSparseArrays{kFlashBitmapExtension,
                                            Raw(kInodeTableAddress) - Raw(kFlashBitmapExtension)};
static_assert(kEvictionMapEnd == kShareCounts.start);

constexpr bool IsSparse(VirtualAddress address) { return kSparseArrays.Has(address); }

// The eviction map is paged by means of itself, so the entries of its own pages stay in memory.
constexpr bool IsEvictionRoot(VirtualAddress address) {
  return address >= EvictionEntryAddress(kEvictionMapAddress) &&
         address < EvictionEntryAddress(kEvictionMapEnd);
}

// One page of the map leads to 512 others, so it has two copies.
inline constexpr VirtualRange kEvictionMap{kEvictionMapAddress,
                                           Raw(kEvictionMapEnd) - Raw(kEvictionMapAddress)};
inline constexpr VirtualRange kSecondCopies{kSecondCopiesAddress, kEvictionMap.bytes};
constexpr VirtualAddress SecondCopyOf(VirtualAddress map_page) {
  return kSecondCopiesAddress + (Raw(map_page) - Raw(kEvictionMapAddress));
}

// Whether a page here can have a copy on flash. In a partition, that also depends on its owner.
constexpr bool IsPageable(VirtualAddress address) {
  constexpr VirtualRange kSecondEntries{EvictionEntryAddress(kSecondCopiesAddress),
                                        kSecondCopies.bytes / kPageBytes * sizeof(EvictionEntry)};
  return address >= kSecondCopiesAddress ||
         (address >= kSlotBitmapExtensions && address < kJournalAddress &&
          !IsEvictionRoot(address) && !kSecondEntries.Has(address));
}

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_PAGING_H_
