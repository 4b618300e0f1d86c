#include "ulibfs/data/regions/shadow_memory.h"

#include <sys/mman.h>

#include <algorithm>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/segment.h"

namespace mssdfs {
namespace {

// Each new arena is twice as large as all the others together, so a volume has few.
constexpr uint64_t kSmallestArena = 256 * kMiB;
// An arena's first page holds its token.
constexpr uint64_t kArenaHeader = kPageBytes;

uint64_t& TokenIn(const Mapping& arena) { return *reinterpret_cast<uint64_t*>(arena.data()); }

// Comes before the arena is touched. Part of a huge page cannot be removed while a transfer has it
// pinned, and the transfer would then store to the next shadow there.
void AdviseArena(const Mapping& arena) {
  madvise(arena.data(), arena.bytes(), MADV_NOHUGEPAGE);
  madvise(arena.data(), arena.bytes(), MADV_DONTDUMP);
}

}  // namespace

void ShadowMemory::Keep(uint32_t arena, int segment, Mapping mapping) {
  Attachment& attachment = attached_[arena];
  attachment.segment = segment;
  attachment.mapping = std::move(mapping);
  attachment.token = TokenIn(attachment.mapping);
}

Result<bool> ShadowMemory::Attach(uint32_t arena) {
  Shared::Arena& listed = shared_.arenas[arena];
  if (attached_[arena].token != 0 || listed.token == 0) return listed.token != 0;
  Result<SharedSegment> segment = SharedSegment::Attach(listed.segment);
  if (!segment.ok() && segment.code() != EIDRM) return segment.error();
  if (segment.ok()) AdviseArena(segment->mapping);
  if (!segment.ok() || TokenIn(segment->mapping) != listed.token) {
    listed.token = 0;
    return false;
  }
  Keep(arena, segment->id, std::move(segment->mapping));
  return true;
}

ShadowMemory::Place ShadowMemory::LargestGap(std::vector<Place> taken) {
  std::ranges::sort(taken, {}, [](const Place& place) { return place.bytes.begin; });
  Place largest{};
  for (uint32_t arena = 0; arena < kArenas; arena++) {
    // One that does not fit this process's address space is passed over.
    if (const Result<bool> exists = Attach(arena); !exists.ok() || !*exists) continue;
    Place gap{arena, attached_[arena].token, {kArenaHeader, 0}};
    const auto end_at = [&](uint64_t end) {
      gap.bytes.end = end;
      if (gap.bytes.size() > largest.bytes.size()) largest = gap;
    };
    for (const Place& place : taken) {
      if (place.arena != arena || place.token != gap.token) continue;
      end_at(place.bytes.begin);
      gap.bytes.begin = place.bytes.end;
    }
    end_at(attached_[arena].mapping.bytes());
  }
  return largest;
}

Result<ShadowMemory::Place> ShadowMemory::AddArena(uint64_t bytes) {
  const auto unused = std::ranges::find_if(
      shared_.arenas, [](const Shared::Arena& arena) { return arena.token == 0; });
  const Error none{ENOMEM,
                   "there is no System V shared memory for the pages that are outside the memory "
                   "zone: see kernel.shmmni, kernel.shmmax and ulimit -v"};
  if (unused == shared_.arenas.end()) return none;
  uint64_t others = 0;
  for (const Attachment& attachment : attached_) others += attachment.mapping.bytes();
  const uint64_t least = kArenaHeader + bytes;
  for (uint64_t size = std::max({least, kSmallestArena, 2 * others});;
       size = std::max(least, AlignUp(size / 2, kPageBytes))) {
    Result<SharedSegment> segment = SharedSegment::Create(size, like_);
    if (!segment.ok() && size == least) return none;
    if (!segment.ok()) continue;
    AdviseArena(segment->mapping);
    const auto arena = static_cast<uint32_t>(unused - shared_.arenas.begin());
    const uint64_t token = TokenIn(segment->mapping) = SteadyNow() * kArenas + arena;
    unused->segment = segment->id;
    unused->token = token;
    Keep(arena, segment->id, std::move(segment->mapping));
    return Place{arena, token, {kArenaHeader, size}};
  }
}

Result<ShadowMemory::Place> ShadowMemory::Allocate(uint64_t bytes,
                                                   FunctionRef<std::vector<Place>()> taken) {
  Place room = shared_.room;
  const bool fits = room.bytes.size() >= bytes && Attach(room.arena).ok() &&
                    attached_[room.arena].token == room.token;
  if (!fits) room = LargestGap(taken());
  if (room.bytes.size() < bytes) room = TRY(AddArena(bytes));
  // The room is empty while it changes, so that a death leaves no mixture of two.
  shared_.room.bytes.end = 0;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  shared_.room = {room.arena, room.token, {room.bytes.begin + bytes, 0}};
  std::atomic_signal_fence(std::memory_order_seq_cst);
  shared_.room.bytes.end = room.bytes.end;
  room.bytes.end = room.bytes.begin + bytes;
  return room;
}

}  // namespace mssdfs
