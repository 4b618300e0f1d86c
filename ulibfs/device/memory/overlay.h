#ifndef ULIBFS_DEVICE_MEMORY_OVERLAY_H_
#define ULIBFS_DEVICE_MEMORY_OVERLAY_H_

#include <array>
#include <cstddef>
#include <forward_list>
#include <optional>
#include <vector>

#include "ulibfs/device/memory/memory_zone.h"

namespace mssdfs {

// Shows one thread the memory zone as it will be once a log record has been applied, so that it
// need not wait for a writer who has stopped half way. From Show to the object's end, the thread
// must store nothing through the zone, and no pointer that it gets outlasts the object.
//
// An overlay hides the one before it even when it shows nothing.
class Overlay {
 public:
  struct Patch {
    VirtualAddress address;
    const std::byte* data;
    uint64_t bytes;
  };

  explicit Overlay(const MemoryZone& memory);
  Overlay(const Overlay&) = delete;
  Overlay& operator=(const Overlay&) = delete;
  ~Overlay();

  // The patches do not overlap, and their data outlives this object. The released ranges appear as
  // holes.
  void Show(std::vector<Patch> patches, std::vector<VirtualRange> released = {});
  // For a pswap with a range that had no memory, which may be anywhere between its start and its
  // end: the pages appear where they were.
  void ShowUnmoved(const MemoryZone::Swap& move);

  // The calling thread's, if it shows anything.
  static Overlay* Of(const MemoryZone& memory);

 private:
  friend class MemoryZone;

  struct alignas(kLineBytes) Page {
    std::array<std::byte, kPageBytes> bytes;
  };

  void Begin();
  MemoryZone::Extent Walk(VirtualAddress address);
  MemoryZone::Extent WalkReleased(VirtualAddress address) const;
  MemoryZone::Extent WalkUnmoved(VirtualAddress address) const;

  const MemoryZone& memory_;
  Overlay* const outer_;
  bool showing_ = false;
  std::vector<Patch> patches_;  // by address
  std::vector<VirtualRange> released_;
  std::optional<MemoryZone::Swap> move_;
  std::forward_list<Page> copies_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_OVERLAY_H_
