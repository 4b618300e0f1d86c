#ifndef ULIBFS_DATA_REGIONS_REGIONS_H_
#define ULIBFS_DATA_REGIONS_REGIONS_H_

#include <array>
#include <atomic>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/file/file.h"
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
  bool HeldBy(ClientId client) const {
    return (holders[Raw(client) / 64] >> Raw(client) % 64 & 1) != 0;
  }
  bool held() const { return holders != decltype(holders){}; }
  void SetHolder(const Transaction& /*locked*/, ClientId client, bool holds) {
    const uint64_t bit = uint64_t{1} << Raw(client) % 64;
    holders[Raw(client) / 64] = (holders[Raw(client) / 64] & ~bit) | (holds ? bit : 0);
  }

  InodeNumber inode;  // kNone in a free slot
  uint32_t next;
  Interval bytes;
  Interval changing;  // what the lock's holder is changing in the file, for whoever finds it dead
  ShadowMemory::Place shadow;
  uint32_t extents;  // how many of a process's mappings it takes
  bool writable;
  bool shadow_valid;  // false while it is being filled or emptied
  bool filled_holes;
  bool bereaved;  // a holder has died, and its stores have yet to be saved
  std::array<uint64_t, kMaxClients / 64> holders;
};

// Every process's regions, listed from their inodes' locks. A list changes under both that lock and
// the metadata lock, by one store, so either lock will do to read it.
class Regions {
 public:
  static constexpr uint32_t kCapacity = 1 << 16;

  struct Shared {
    void Initialize() {
      limit = 0;
      memory.Initialize();
    }

    uint32_t limit;  // no slot above this has been used
    ShadowMemory::Shared memory;
    std::array<Region, kCapacity> slots;
  };

  // Shadows are for whoever may write the file `like`.
  Regions(Shared& shared, InodeLocks& locks, int like)
      : shared_(shared), locks_(locks), memory_(shared.memory, like) {}
  Regions(const Regions&) = delete;
  Regions& operator=(const Regions&) = delete;

  bool MayHave(InodeNumber inode) const { return LockOf(inode).first_region != 0; }
  bool MayHaveWritableShadows(InodeNumber inode) const {
    return LockOf(inode).has_writable_shadows;
  }

  // The lowest of the file's regions that overlaps `bytes` and is wanted, or null.
  Region* Find(InodeNumber inode, Interval bytes, FunctionRef<bool(const Region&)> wanted) const;
  Region* Find(InodeNumber inode, Interval bytes) const {
    return Find(inode, bytes, [](const Region& /*region*/) { return true; });
  }
  // Calls visit(region, its part of `bytes`) for those of a file, in no order. It may remove that
  // one.
  Status ForEach(InodeNumber inode, Interval bytes,
                 FunctionRef<Status(Region&, Interval)> visit) const;
  void ForEach(const Transaction& locked, FunctionRef<void(Region&)> visit) const;

  // These add a region that the caller holds. `fill` gives a new shadow the file's bytes.
  Result<Region*> AddDirect(const File& file, Interval bytes, uint32_t extents);
  Result<Region*> AddShadow(const File& file, Interval bytes, FunctionRef<Status(std::byte*)> fill);
  // Does nothing, and returns false, if it is held and `if_unheld`.
  Result<bool> Remove(const File& file, Region& region, bool if_unheld);
  static void MakeWritable(const File& file, Region& region);

  // The caller holds the file's lock alone.
  Result<Shadow> ShadowOf(const File& file, const Region& region);

 private:
  InodeLock& LockOf(InodeNumber inode) const { return locks_[Raw(inode) % locks_.size()]; }
  Result<Region*> Add(const Transaction& locked, const File& file, Region region);
  Result<Region*> AddEmptyShadow(const File& file, Interval bytes);
  // Valid or not.
  Result<Shadow> Locate(const File& file, const Region& region);

  Shared& shared_;
  InodeLocks& locks_;
  ShadowMemory memory_;
};

inline Regions& RegionsOf(const File& file) { return *file.context().regions; }

// The first stretch of `bytes` that is in a direct region, or an empty one at their end.
Interval NextDirect(const File& file, Interval bytes);
inline bool TouchesDirect(const File& file, Interval bytes) {
  return file.maybe_mapped() && !NextDirect(file, bytes).empty();
}
// Calls visit(stretch, whether it is direct) for the whole of `bytes`, in order.
Status SplitAtDirect(const File& file, Interval bytes, FunctionRef<Status(Interval, bool)> visit);
// Where the file's last direct region ends, or 0.
uint64_t DirectEnd(const File& file);
// Whether moving the file to another partition would leave its mappings behind.
inline bool MustStayPut(const File& file) {
  return file.memory().shows_addresses() && DirectEnd(file) != 0;
}

inline constexpr Interval kWholeFile{0, kMaxFileBytes};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_REGIONS_H_
