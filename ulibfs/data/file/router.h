#ifndef ULIBFS_DATA_FILE_ROUTER_H_
#define ULIBFS_DATA_FILE_ROUTER_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/base/clock.h"
#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/data/extents/extent_map.h"
#include "ulibfs/device/block/bounce_buffer.h"
#include "ulibfs/format/addresses.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// What it has lately cost to get a page to flash, directly and by write-back. A volume's processes
// share the second with no lock: a lost update costs one sample. Each thread learns the first by
// itself, so that its writes store nothing here.
class PathCosts {
 public:
  // Every write that sends pages to flash and waits for them, by the size of the write.
  void NoteDirect(uint64_t pages, int64_t nanoseconds) const;
  void NoteWriteBack(uint64_t pages, int64_t nanoseconds);

  // From when write-back has had to start until the zone has room again, a page that is put in
  // memory costs the write-back of another.
  bool under_pressure() const { return under_pressure_.load(std::memory_order_relaxed); }
  void NotePressure() {
    if (!under_pressure()) under_pressure_ = true;
  }
  void NoteRoom() {
    if (under_pressure()) under_pressure_ = false;
  }

  // While a snapshot empties the memory zone, a write rests for each page that it may take. That
  // ends by itself unless it is noted again and again, since the snapshot's process may die or
  // stop.
  bool draining() const {
    const int64_t until = draining_until_.load(std::memory_order_relaxed);
    return until != 0 && SteadyNow() < until;
  }
  uint64_t rest_microseconds() const { return rest_microseconds_; }
  void NoteDraining(uint64_t rest_microseconds) {
    rest_microseconds_ = rest_microseconds;
    draining_until_ = SteadyNow() + kNanosecondsPerSecond;
  }
  void EndDraining() { draining_until_ = 0; }

  // Whether a write of this size should go to flash rather than through memory. A few go the
  // dearer way, so that its cost stays known.
  bool PreferDirect(uint64_t pages) const;

  // Notes a write to the file, and returns whether it is among the last few dozen that were
  // written.
  bool NoteFile(InodeNumber inode) {
    return recent_files_[Raw(inode) % recent_files_.size()].exchange(inode) == inode;
  }

 private:
  std::atomic<uint64_t> write_back_;
  std::atomic<bool> under_pressure_;
  std::atomic<int64_t> draining_until_;
  std::atomic<uint64_t> rest_microseconds_;
  std::array<std::atomic<InodeNumber>, 61> recent_files_;
};

// Which way one write goes.
struct Route {
  // The bytes that take the block path: whole aligned units. It may be empty.
  Interval Body(Interval bytes) const {
    return unit == 0 || bytes.size() < unit ? Interval{} : bytes.Inner(unit);
  }

  uint32_t unit = 0;  // 0: everything goes to memory while there is room
  Caching caching = Caching::kUse;
  bool sends_edges =
      false;  // the head and the tail take the block path too, merged with their pages
};

// A stream would push everything else out of the cache. But a new file is often read soon, as a
// database's table is, and so is kept for as long as it fits. What replaces cached pages is kept
// too.
Caching CachingOfWrite(const HostCache& cache, const ExtentMap& extents, Interval bytes,
                       Caching wanted);

// Chooses the route of each write, by a fixed split or adaptively. It needs no lock.
class Router {
 public:
  struct Options {
    uint32_t split;
    bool background;  // whether the mount writes back, discards and reads ahead unasked
  };

  Router(const Storage& storage, PathCosts& costs, Options options)
      : storage_(storage), costs_(costs), options_(options) {}

  uint32_t split() const { return options_.split; }
  bool background() const { return options_.background; }
  PathCosts& costs() const { return costs_; }
  // Whether the split leaves all of a write of this size to memory, wherever it falls.
  bool StaysInMemory(uint64_t bytes) const { return split() == kAdaptiveSplit || bytes < split(); }

  bool FlashHasRoom(uint64_t bytes) const {
    const Result<uint64_t> pages = storage_.flash().UnclaimedPages();
    return pages.ok() && *pages >= bytes / kPageBytes;
  }

  // The fixed split, or else what suits this write, the memory zone's state and the device.
  Route Choose(InodeNumber inode, const InodeHot& hot, Interval bytes, Caching caching) const;

 private:
  bool PrefersFlash(InodeNumber inode, Interval bytes) const;

  const Storage& storage_;
  PathCosts& costs_;
  const Options options_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_ROUTER_H_
