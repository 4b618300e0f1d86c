#include "ulibfs/data/regions/shadow_memory.h"

#include <sys/mman.h>

#include <algorithm>

#include "ulibfs/base/clock.h"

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

// The room is empty while it changes, so that a death leaves no mixture of two.
void SetRoom(ShadowMemory::Place& room, ShadowMemory::Place to) {
  room.bytes.end = 0;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  room = {to.arena, to.token, {to.bytes.begin, 0}};
  std::atomic_signal_fence(std::memory_order_seq_cst);
  room.bytes.end = to.bytes.end;
}

}  // namespace

bool ShadowMemory::Anchor() {
  const Shared::Arena& listed = shared_.arenas[kLasting];
  const uint64_t token = listed.token;
  if (token == 0) return false;
  Result<SharedSegment> segment = SharedSegment::Attach(listed.segment);
  if (!segment.ok()) return segment.code() != EIDRM;
  segment->mapping.Shrink(kArenaHeader);
  if (TokenIn(segment->mapping) != token) return false;
  anchor_ = std::move(segment->mapping);
  return true;
}

void ShadowMemory::AddLastingArena() {
  // Another mount may have made it since this one looked.
  if (Anchor()) return;
  shared_.arenas[kLasting].token = 0;
  Result<SharedSegment> segment = Create(kLasting, kSmallestArena);
  if (!segment.ok()) return;
  segment->mapping.Shrink(kArenaHeader);
  anchor_ = std::move(segment->mapping);
}

Result<SharedSegment> ShadowMemory::Create(uint32_t arena, uint64_t bytes) {
  SharedSegment segment = TRY(SharedSegment::Create(bytes, like_));
  AdviseArena(segment.mapping);
  if (arena == kLasting) shared_.lasting_gap_limit = UINT64_MAX;
  Shared::Arena& listed = shared_.arenas[arena];
  listed.segment = segment.id;
  listed.bytes = bytes;
  listed.token = TokenIn(segment.mapping) = SteadyNow() * kArenas + arena;
  return segment;
}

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

ShadowMemory::Place ShadowMemory::LargestGap(std::vector<Place> taken, uint32_t first,
                                             uint32_t end) {
  std::erase_if(taken,
                [&](const Place& place) { return place.arena < first || place.arena >= end; });
  std::ranges::sort(taken, {}, [](const Place& place) { return place.bytes.begin; });
  Place largest{};
  for (uint32_t arena = first; arena < end; arena++) {
    // One that does not fit this process's address space is passed over.
    if (const Result<bool> exists = Attach(arena); !exists.ok() || !*exists) continue;
    Place gap{arena, attached_[arena].token, {kArenaHeader, 0}};
    const auto end_at = [&](uint64_t offset) {
      gap.bytes.end = offset;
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
  const auto arena = static_cast<uint32_t>(unused - shared_.arenas.begin());
  const uint64_t least = kArenaHeader + bytes;
  for (uint64_t size = std::max({least, kSmallestArena, 2 * AddressBytes()});;
       size = std::max(least, AlignUp(size / 2, kPageBytes))) {
    Result<SharedSegment> segment = Create(arena, size);
    if (!segment.ok() && size == least) return none;
    if (!segment.ok()) continue;
    Keep(arena, segment->id, std::move(segment->mapping));
    return Place{arena, unused->token, {kArenaHeader, size}};
  }
}

bool ShadowMemory::Fits(uint64_t bytes, const Place& room) {
  return room.bytes.size() >= bytes && Attach(room.arena).ok() &&
         attached_[room.arena].token == room.token;
}

bool ShadowMemory::FitsLastingArena(uint64_t bytes, Taken taken) {
  if (Fits(bytes, shared_.lasting_room)) return true;
  if (bytes > std::min(shared_.lasting_gap_limit, shared_.arenas[kLasting].bytes)) return false;
  if (const Result<bool> exists = Attach(kLasting); !exists.ok() || !*exists) return false;
  const Place gap = LargestGap(taken(), kLasting, kLasting + 1);
  SetRoom(shared_.lasting_room, gap);
  shared_.lasting_gap_limit = gap.bytes.size();
  return gap.bytes.size() >= bytes;
}

Result<ShadowMemory::Place> ShadowMemory::Allocate(uint64_t bytes, Taken taken) {
  const bool lasts = FitsLastingArena(bytes, taken);
  Place room = lasts ? shared_.lasting_room : shared_.room;
  if (!Fits(bytes, room)) room = LargestGap(taken(), kLasting + 1, kArenas);
  if (room.bytes.size() < bytes) room = TRY(AddArena(bytes));
  SetRoom(room.arena == kLasting ? shared_.lasting_room : shared_.room,
          {room.arena, room.token, {room.bytes.begin + bytes, room.bytes.end}});
  room.bytes.end = room.bytes.begin + bytes;
  return room;
}

uint64_t ShadowMemory::AddressBytes() const {
  uint64_t sum = 0;
  for (const Shared::Arena& arena : shared_.arenas) sum += arena.token != 0 ? arena.bytes : 0;
  return sum;
}

uint64_t ShadowMemory::UsedBytes() const {
  std::vector<int> segments;
  for (const Shared::Arena& arena : shared_.arenas) {
    if (arena.token != 0) segments.push_back(arena.segment);
  }
  return std::min(BytesInSegments(segments), AddressBytes());
}

}  // namespace mssdfs
