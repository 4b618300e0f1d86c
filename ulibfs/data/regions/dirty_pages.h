#ifndef ULIBFS_DATA_REGIONS_DIRTY_PAGES_H_
#define ULIBFS_DATA_REGIONS_DIRTY_PAGES_H_

#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/threads/fork_side.h"
#include "ulibfs/base/write_watch.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Tells which pages of large direct regions need flushing. The kernel records only the stores that
// go through this process's present mappings, so whenever another kind is possible, all do.
class DirtyPages {
 public:
  // For less than this, flushing it all is about as quick as asking.
  static constexpr uint64_t kLeastBytes = 2 * kMiB;

  // A region is known by its file and its first byte.
  using Key = std::pair<InodeNumber, uint64_t>;

  // Pages of a file, and the address at which this process has the first.
  struct Window {
    Interval AddressesOf(Interval part) const {
      part = part.Within(pages);
      return Interval::Of(address + (part.begin - pages.begin), part.size());
    }

    Interval pages;
    uint64_t address;
  };

  // Every mapping of a region must be added before it can be stored to, or else none.
  void Add(InodeNumber inode, Interval region, Window window);
  // Some of the file's mappings have ended, and `left` lists the others.
  void Retain(InodeNumber inode, FunctionRef<std::vector<Window>()> left);

  // Returns the parts of `pages` that the caller must flush, and forgets them. `holds` is what
  // Regions::HoldsIfAlone says. The caller holds the file's lock until it has fenced.
  std::vector<Interval> Take(Key region, Interval pages, std::optional<uint64_t> holds);
  // The caller has failed to flush what it took.
  void Distrust(Key region);

  void LockForFork() { mutex_.lock(); }
  void UnlockAfterFork(ForkSide side);

 private:
  struct Record {
    Interval region;
    std::vector<Window> windows;
    // Any store to these pages since their last flush has left one unprotected in some window.
    Interval watched;
    uint64_t holds = 0;       // the region's count when that began
    uint64_t disk_reads = 0;  // the process's count when it was last looked at
    int64_t reads_end = 0;    // the time by which those reads are over
    uint32_t pause = 0;       // how many more flushes go by before it is watched again
    uint32_t next_pause = 0;
  };

  // These require the mutex.
  static bool MayBeReadInto(Record& record);
  static void Pause(Record& record);
  void Watch(Record& record, Interval pages);
  // Returns nothing if any page may be dirty.
  std::optional<std::vector<Interval>> TakeWatched(const Record& record, Interval pages) const;

  std::mutex mutex_;  // guards the rest, and no lock is taken under it
  std::map<Key, Record> records_;
  WriteWatch watch_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_DIRTY_PAGES_H_
