#ifndef ULIBFS_DEVICE_MEMORY_PINNED_PAGES_H_
#define ULIBFS_DEVICE_MEMORY_PINNED_PAGES_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ppt/ppt.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/device/zone_file.h"

namespace mssdfs {

// What a volume's processes share of PinnedPages.
struct PinMarks {
  void Initialize() {
    table = {};
    cleared = loaded = saved = poisoned = false;
  }

  ppt_pins table;              // `stuck` means nothing without its `any` either
  bool cleared;                // the bitmap is not touched until it is first needed
  bool loaded;                 // the first mount has looked for marks that were saved
  std::atomic<bool> saved;     // the image has an attribute that lists marks
  std::atomic<bool> poisoned;  // the device has lost a page
  uint64_t stuck;              // how many free, marked pages the last attempt could not detach
  int64_t next_retry;          // for those, by SteadyNow
  std::array<uint64_t, PPT_MAX_PAGES / 64> bitmap;
};

// Pages of a memory image that a transfer may still store to, although their mapping has ended.
// They are marked, and stay in their file. Once they are free the allocator passes over them, until
// they have been detached: punched out of the image and allocated again, which leaves the transfer
// with pages that belong to nothing. Poisoned pages are marked likewise. The caller holds the lock
// of the page table's main log, and pages are the zone's.
class PinnedPages {
 public:
  // `table` is open on the image.
  PinnedPages(PinMarks& marks, const ZoneFile& image, ppt& table)
      : marks_(marks), image_(image), table_(table) {
    Attach();
  }
  PinnedPages(const PinnedPages&) = delete;
  PinnedPages& operator=(const PinnedPages&) = delete;
  ~PinnedPages() { table_.pins = nullptr; }

  // Comes after each opening of the table.
  void Attach();

  // Returns false on a device, and on a file system that has no holes.
  bool CanDetach() const;
  // It needs no lock.
  bool any() const { return ppt_load(&marks_.table.any) != 0; }
  bool has_poison() const { return marks_.poisoned; }
  // The pages must be in use, and the caller has their own log's lock too.
  void Mark(Interval pages);
  // That other lock is enough for this.
  bool AnyMarked(Interval pages) const;
  // Comes after a change that was cut short.
  void Recount();

  // Detaching costs about as much for one page as for 2 MiB, so it waits until many are free.
  void DetachIfMany();
  // A full zone calls this.
  void DetachIfAny();

  // A process's pins outlive its mount, and so perhaps the marks. These keep them with the image.
  void Save();
  // It needs no lock.
  bool MayNeedSaving() const;
  // Only the first mount's call does anything, and it needs no lock. On persistent memory it also
  // marks the bad blocks.
  void Load(bool is_persistent_memory);

 private:
  bool IsMarked(uint64_t page) const {
    return (ppt_load(&marks_.bitmap[page / 64]) >> page % 64 & 1) != 0;
  }
  uint64_t withheld() const { return any() ? ppt_load(&marks_.table.withheld) : 0; }
  // The first run of marked pages from `page` on, or an empty one.
  Interval NextMarked(uint64_t page) const;
  void DetachFree();
  void LoadBadBlocks();
  bool Detach(Interval pages);

  PinMarks& marks_;
  const ZoneFile& image_;
  ppt& table_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_PINNED_PAGES_H_
