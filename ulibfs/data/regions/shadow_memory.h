#ifndef ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_
#define ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// The shared memory in which a volume's shadows lie. A host allows few System V segments, so
// shadows share a few large ones, the arenas, where only touched pages cost anything. An arena
// vanishes with the last process that has used it.
//
// There is no list of free space for a death to damage: what no shadow has is free, and holds
// zeros.
class ShadowMemory {
 public:
  static constexpr uint32_t kArenas = 64;

  struct Place {
    uint32_t arena;
    uint64_t token;  // tells the arena from those that had its number or its segment's id before
    Interval bytes;
  };

  // Regions' lock guards it.
  struct Shared {
    struct Arena {
      std::atomic<uint64_t> token;  // 0 if there is none
      int segment;
    };

    void Initialize() {
      for (Arena& arena : arenas) arena.token = 0;
      room = {};
    }

    std::array<Arena, kArenas> arenas;
    Place room;  // free space, from which the next shadows are cut
  };

  // Arenas are for whoever may write the file `like`.
  ShadowMemory(Shared& shared, int like) : shared_(shared), like_(like) {}

  // These two require Regions' lock.
  // Finds whole pages, which are free again unless the caller makes them one of those that `taken`
  // lists before it unlocks.
  Result<Place> Allocate(uint64_t bytes, FunctionRef<std::vector<Place>()> taken);
  // Returns whether the arena exists.
  Result<bool> Attach(uint32_t arena);

  bool IsAttached(uint32_t arena) const { return attached_[arena].token != 0; }
  // Null if its arena is not attached, or has vanished.
  std::byte* Locate(const Place& place) const {
    const Attachment& attachment = attached_[place.arena];
    return attachment.token == place.token ? attachment.mapping.data() + place.bytes.begin
                                           : nullptr;
  }
  int SegmentOf(const Place& place) const {
    return IsAttached(place.arena) ? attached_[place.arena].segment : -1;
  }

 private:
  // Once this process has an arena it cannot vanish, so these are set once.
  struct Attachment {
    std::atomic<uint64_t> token = 0;
    int segment = -1;
    Mapping mapping;
  };

  Place LargestGap(std::vector<Place> taken);
  Result<Place> AddArena(uint64_t bytes);
  void Keep(uint32_t arena, int segment, Mapping mapping);

  Shared& shared_;
  const int like_;
  std::array<Attachment, kArenas> attached_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_
