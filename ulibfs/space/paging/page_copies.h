#ifndef ULIBFS_SPACE_PAGING_PAGE_COPIES_H_
#define ULIBFS_SPACE_PAGING_PAGE_COPIES_H_

#include <atomic>
#include <span>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/space/paging/eviction_map.h"

namespace mssdfs {

inline constexpr char kBadCopyText[] = "a page of metadata on flash is damaged";
inline constexpr Error kBadCopy{EIO, kBadCopyText};

// Keeps flash pages in host memory. Any thread may call, with no lock.
class CopyCache {
 public:
  virtual bool Copy(FlashPage page, std::byte* to) = 0;
  // Reads the first page to `to`, which is aligned, and keeps as many of them all as it can.
  virtual Status Fetch(std::span<const FlashPage> pages, std::byte* to) = 0;

 protected:
  ~CopyCache() = default;
};

// Reads and checks the copies of evicted pages. Each thread keeps the last few that it has used.
// It needs no lock.
class PageCopies {
 public:
  struct Copy {
    const std::byte* data;  // good until this thread's next load of metadata
    uint32_t uses;          // since this thread fetched it
  };

  PageCopies(BlockZone& block, const EvictionMap& map);

  // Without one, each page comes from the device by itself.
  void UseCache(CopyCache* cache) { cache_ = cache; }

  // The page's copy, as it was at some moment of the call. It has no data if there is none.
  Result<Copy> Get(VirtualAddress page) const;

 private:
  Result<Copy> GetFirst(VirtualAddress page) const;
  bool IsOnDevice(FlashPage page) const;
  // Returns whether the bytes are those that the entry names.
  Result<bool> Fetch(VirtualAddress page, EvictionEntry entry, std::byte* to) const;

  BlockZone& block_;
  const EvictionMap& map_;
  const uint64_t serial_;  // unlike that of any other in this process
  CopyCache* cache_ = nullptr;
  mutable std::atomic<uint64_t> device_pages_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PAGING_PAGE_COPIES_H_
