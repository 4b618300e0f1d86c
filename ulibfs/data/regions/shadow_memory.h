#ifndef ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_
#define ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/segment.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// The shared memory in which a volume's shadows lie. A host allows few System V segments, so
// shadows share a few large ones, the arenas, where only touched pages cost anything. An arena
// vanishes with the last process that has used it, but every mount anchors the first, the lasting
// arena.
//
// There is no list of free space for a death to damage: what no shadow has is free, and holds
// zeros.
class ShadowMemory {
 public:
  static constexpr uint32_t kArenas = 64;
  static constexpr uint32_t kLasting = 0;

  struct Place {
    uint32_t arena;
    uint64_t token;  // tells the arena from those that had its number or its segment's id before
    Interval bytes;
  };

  // Regions' lock guards it.
  struct Shared {
    struct Arena {
      std::atomic<uint64_t> token;  // 0 if there is none
      std::atomic<int> segment;
      uint64_t bytes;
    };

    void Initialize() {
      for (Arena& arena : arenas) arena.token = 0;
      room = lasting_room = {};
      lasting_gap_limit = UINT64_MAX;
    }

    std::array<Arena, kArenas> arenas;
    // These are free space, from which the next shadows are cut.
    Place lasting_room;
    Place room;  // in any other arena
    // The lasting arena has no larger gap, so a full one is not searched again and again.
    uint64_t lasting_gap_limit;
  };

  // Arenas are for whoever may write the file `like`.
  ShadowMemory(Shared& shared, int like) : shared_(shared), like_(like) {}

  using Taken = FunctionRef<std::vector<Place>()>;

  // Keeps the lasting arena in being, at the cost of one page of addresses. Returns false if there
  // is none, and true if it is merely out of this process's reach. It needs no lock.
  bool Anchor();

  // The calls from here to Attach require Regions' lock.
  // Makes and anchors the lasting arena, if the host and this process's limits allow.
  void AddLastingArena();
  // Finds whole pages, which are free again unless the caller makes them one of those that `taken`
  // lists before it unlocks. They are in the lasting arena if that has room.
  Result<Place> Allocate(uint64_t bytes, Taken taken);
  bool FitsLastingArena(uint64_t bytes, Taken taken);
  // Comes just before a place is no longer taken.
  void NoteFreed(const Place& place) {
    if (place.arena == kLasting) shared_.lasting_gap_limit = UINT64_MAX;
  }
  // Returns the size of all arenas, which is quick, or the host memory that they take.
  uint64_t AddressBytes() const;
  uint64_t UsedBytes() const;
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

  bool Fits(uint64_t bytes, const Place& room);
  // Searches the arenas from `first` to before `end`.
  Place LargestGap(std::vector<Place> taken, uint32_t first, uint32_t end);
  Result<SharedSegment> Create(uint32_t arena, uint64_t bytes);
  Result<Place> AddArena(uint64_t bytes);
  void Keep(uint32_t arena, int segment, Mapping mapping);

  Shared& shared_;
  const int like_;
  std::array<Attachment, kArenas> attached_;
  Mapping anchor_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_SHADOW_MEMORY_H_
