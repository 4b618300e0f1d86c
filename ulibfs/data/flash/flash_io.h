#ifndef ULIBFS_DATA_FLASH_FLASH_IO_H_
#define ULIBFS_DATA_FLASH_FLASH_IO_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/data/cache/prefetcher.h"
#include "ulibfs/data/extents/extent_map.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Tells whether a flash page was freed and written again behind a reader's back: one that is in use
// holds what it held at any earlier time with the same version. Distant pages share a version.
class FlashVersions {
 public:
  uint32_t Of(FlashPage page) const { return counts_[Raw(page) % counts_.size()]; }
  // Before the commit that allocates the page.
  void Raise(FlashPage page) { counts_[Raw(page) % counts_.size()]++; }

 private:
  std::array<std::atomic<uint32_t>, 1 << 18> counts_;  // any first value will do
};

// One mount's I/O on the block zone, through the host cache. Writes go through a FlashTransfer.
// These calls require no lock. Like an ExtentMap, a read is safe while its file changes.
class FlashIo {
 public:
  FlashIo(Storage& storage, HostCache& cache, Prefetcher& prefetcher, FlashVersions& versions)
      : storage_(storage), cache_(cache), prefetcher_(prefetcher), versions_(versions) {}

  // Held flash and slots of the cache go by this identity, so that they are freed if it dies.
  ClientId client() const { return client_; }
  void set_client(ClientId client) { client_ = client; }
  HostCache& cache() const { return cache_; }
  uint32_t VersionOf(FlashPage page) const { return versions_.Of(page); }

  // Fills `to` with the newest of a file's bytes from both zones. Holes and bytes past the data are
  // zero.
  Status Read(const ExtentMap& extents, Interval bytes, std::byte* to, Caching caching) const;
  // Comes before a caller's read of a file that has pages on flash. If it continues this thread's
  // last one, what follows is fetched into the cache, in a window that grows.
  Status ReadAhead(InodeNumber inode, const ExtentMap& extents, Interval bytes) const;
  // Reads file data past the cache, and checks it.
  Status ReadPages(std::span<const BlockRequest> requests) const;

  // Tells the device of one stretch of freed flash, or returns false if there is none. It takes the
  // allocator's locks.
  Result<bool> DiscardSome() const;

 private:
  friend class FlashTransfer;
  class MixedRead;

  Storage& storage_;
  HostCache& cache_;
  Prefetcher& prefetcher_;
  FlashVersions& versions_;
  ClientId client_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FLASH_FLASH_IO_H_
