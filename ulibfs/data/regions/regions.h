#ifndef ULIBFS_DATA_REGIONS_REGIONS_H_
#define ULIBFS_DATA_REGIONS_REGIONS_H_

#include <array>
#include <mutex>
#include <optional>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/data/regions/dirty_pages.h"
#include "ulibfs/data/regions/shadow.h"
#include "ulibfs/data/regions/shadow_memory.h"

namespace mssdfs {

// Whole pages of a file that some process has mapped. Those of one file do not overlap, and every
// mapping of a page shows the same memory: the memory zone's own, or else a Shadow.
//
// A direct region's pages stay where they are, even past the end of the file, where they hold
// zeros. Once it is writable, the file's data reaches as far into it as the file's size does.
struct Region {
  bool direct() const { return shadow.bytes.empty(); }
  // Requires the table's lock.
  void AddHolder(ClientId client) {
    holds++;
    holders.Add(client);
  }

  InodeNumber inode;  // kNone in a free slot
  uint32_t next = 0;
  Interval bytes;
  Interval changing{};  // what the lock's holder is changing in the file, for whoever finds it dead
  ShadowMemory::Place shadow{};
  uint64_t unfilled = 0;  // the host memory that a shadow which is being filled has yet to take
  uint32_t extents = 0;   // how many of a process's mappings it takes
  bool writable = false;
  bool shadow_valid = false;  // false while it is being filled or emptied
  bool filled_holes = false;
  // These three are guarded by the table's lock.
  bool holder_died = false;  // and its stores have yet to be saved
  ClientSet holders{};
  uint64_t holds = 0;  // how often a holder has been added
};

// Every process's regions, listed from their inodes' locks. A list changes under both that lock and
// the table's, so either will do to read it. Calls take the table's lock themselves.
class Regions {
 public:
  static constexpr uint32_t kCapacity = 1 << 16;

  enum class Kind { kAny, kDirect, kWritableShadow };

  struct Shared {
    void Initialize() {
      lock.Initialize();
      limit = 0;
      memory.Initialize();
    }

    // Guards the slots, their holders and the shadows' memory. Each change takes effect by one
    // store, so a dead owner leaves nothing to repair.
    // It comes after inode locks, metadata locks, the engine's locks and `attaching_`.
    // Only the page table's lock is taken under it.
    alignas(kLineBytes) RobustMutex lock;
    uint32_t limit;  // no slot above this has been used
    ShadowMemory::Shared memory;
    std::array<Region, kCapacity> slots;
  };

  struct Options {
    int like;  // shadows are for whoever may write this file
    std::optional<uint64_t> copies_bytes;
  };

  Regions(Shared& shared, InodeLocks locks, const Options& options)
      : shared_(shared),
        locks_(locks),
        copies_bytes_(options.copies_bytes),
        memory_(shared.memory, options.like) {}
  Regions(const Regions&) = delete;
  Regions& operator=(const Regions&) = delete;

  // These two take no lock.
  bool MayHave(InodeNumber inode) const { return LockOf(inode).first_region != 0; }
  bool MayHaveWritableShadows(InodeNumber inode) const {
    return LockOf(inode).has_writable_shadows;
  }

  // Whether any of the file's regions of this kind overlaps `bytes`.
  bool Has(InodeNumber inode, Interval bytes, Kind kind = Kind::kAny) const;
  // Visits the regions of all files, under the table's lock.
  void ForEachOfAll(FunctionRef<void(Region&)> visit) const;
  // Makes the lasting arena's shadows outlive their mappers, for as long as this mount lasts.
  void AnchorLastingArena();
  // Fails with ENOMEM if the volume's shadows and a new copy that takes this much of the host's
  // memory would pass the mount's bound.
  Status CheckRoomForCopy(uint64_t bytes);
  DirtyPages& dirty_pages() { return dirty_pages_; }
  // Between these two, fork() copies this process's view of the regions in one piece.
  void LockForFork() {
    attaching_.lock();
    dirty_pages_.LockForFork();
  }
  void UnlockAfterFork(ForkSide side) {
    dirty_pages_.UnlockAfterFork(side);
    attaching_.unlock();
  }

  // The rest require the file's lock.
  // The lowest region of this kind that overlaps `bytes`, or null.
  Region* Find(const File& file, Interval bytes, Kind kind = Kind::kAny) const {
    return Lowest(file.number(), bytes, kind);
  }
  // Calls visit(region, its part of `bytes`), in no order. That may remove the region.
  Status ForEach(const File& file, Interval bytes,
                 FunctionRef<Status(Region&, Interval)> visit) const;

  // These add a region that the caller holds. `fill` gives a new shadow the file's bytes, of which
  // `stored` are not holes, and counts them off the region's `unfilled` as it goes.
  Result<Region*> AddDirect(const File& file, Interval bytes, uint32_t extents);
  Result<Region*> AddShadow(const File& file, Interval bytes, uint64_t stored,
                            FunctionRef<Status(Region&, std::byte*)> fill);
  void Hold(const File& file, Region& region) const;
  void Release(const File& file, Region& region) const;
  // Once this is false it stays so, for as long as the caller has the file's lock.
  bool IsHeld(const Region& region) const;
  // Returns the region's `holds` if this process alone holds it.
  std::optional<uint64_t> HoldsIfAlone(const File& file, const Region& region) const;
  Status Remove(const File& file, Region& region);
  static void MakeWritable(const File& file, Region& region);

  Result<Shadow> ShadowOf(const Region& region) {
    return region.shadow_valid ? Locate(region) : Shadow();
  }

 private:
  InodeLock& LockOf(InodeNumber inode) const { return locks_.Of(inode); }
  // Requires the inode's lock or the table's.
  Region* Lowest(InodeNumber inode, Interval bytes, Kind kind) const;
  // These require the table's lock.
  void VisitAll(FunctionRef<void(Region&)> visit) const;
  std::vector<ShadowMemory::Place> TakenPlaces() const;
  Status CheckBound(uint64_t bytes);
  Result<Region*> Add(const File& file, Region region, uint64_t shadow_room);
  // The shadow need not be valid.
  Result<Shadow> Locate(const Region& region);

  Shared& shared_;
  const InodeLocks locks_;
  std::mutex attaching_;  // held while this process attaches an arena
  // The table's lock guards it. The default is found at the first need, to keep mounts quick.
  std::optional<uint64_t> copies_bytes_;
  ShadowMemory memory_;
  DirtyPages dirty_pages_;
};

// The first stretch of `bytes` that is in a direct region, or an empty one at their end.
Interval NextDirect(const File& file, Interval bytes);
inline bool TouchesDirect(const File& file, Interval bytes) {
  return file.maybe_mapped() && !NextDirect(file, bytes).empty();
}
// Visits all of `bytes` in order, in stretches that lie outside or inside direct regions.
Status SplitAtDirect(const File& file, Interval bytes, FunctionRef<Status(Interval)> outside,
                     FunctionRef<Status(Interval)> inside);
// Where the file's last direct region ends, or 0.
uint64_t DirectEnd(const File& file);
// Whether moving the file to another partition would leave its mappings behind.
inline bool MustStayPut(const File& file) {
  return file.memory().shows_addresses() && DirectEnd(file) != 0;
}

inline constexpr Interval kWholeFile{0, kMaxFileBytes};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_REGIONS_H_
