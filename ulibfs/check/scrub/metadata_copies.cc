// A scrub's pass over the metadata that has been evicted.
#include "ulibfs/check/scrub/scrub.h"
#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {
namespace {

struct ListedCopy {
  VirtualAddress page;
  EvictionEntry entry;
};

bool HasItsChecksum(const ListedCopy& copy, const std::byte* bytes) {
  return Checksum(bytes, kPageBytes) == copy.entry.checksum;
}

// A copy is freed only by a change to its entry.
bool IsReallyDamaged(const Storage& storage, const ListedCopy& copy, std::byte* buffer) {
  const BlockRequest request{copy.entry.page, 1, buffer};
  if (storage.flash().InRange({copy.entry.page, 1}) &&
      storage.block().Read({&request, 1}, [] {}).ok() && HasItsChecksum(copy, buffer))
    return false;
  return *storage.pager().map().Find(copy.page) == copy.entry;
}

// The page may still be in memory, in the cache or in its other copy, or differ by one bit.
void MendOrReportCopy(Scrub& scrub, VirtualAddress page) {
  if (kSecondCopies.Has(page)) page = kEvictionMapAddress + (Raw(page) - Raw(kSecondCopiesAddress));
  const Status mended = scrub.read_only ? Status(scrub.storage.pager().copies().Get(page).error())
                                        : scrub.evictor.DropCopies(page);
  if (mended.ok()) scrub.step.repaired += scrub.read_only ? 0 : 1;
  // Or else it has just been freed.
  if (!mended.ok() && mended.code() != kMetadataMissing.code) scrub.NoteMetadata(page);
}

}  // namespace

Result<bool> ScrubMetadataCopies(Scrub& scrub, ScrubPlace& place) {
  const Storage& storage = scrub.storage;
  const uint64_t from = std::max(place.position * kPageBytes, Raw(kSlotBitmapExtensions));
  std::vector<ListedCopy> copies;
  const Status listed = storage.pager().map().ForEach(
      {VirtualAddress{from}, kVirtualBytes - from}, [&](VirtualAddress page, EvictionEntry entry) {
        copies.push_back({page, entry});
        return Result<bool>(copies.size() < kScrubPagesPerStep);
      });
  std::byte* const buffer =
      TRY(BounceBuffer::Get(BounceBuffer::kReading, copies.size() * kPageBytes));
  std::vector<BlockRequest> requests;
  for (size_t i = 0; i < copies.size(); i++)
    AppendRequest(requests, copies[i].entry.page, buffer + i * kPageBytes);
  const bool was_read = storage.block().Read(requests, [] {}).ok();
  for (size_t i = 0; i < copies.size(); i++) {
    std::byte* const bytes = buffer + i * kPageBytes;
    if ((!was_read || !HasItsChecksum(copies[i], bytes)) &&
        IsReallyDamaged(storage, copies[i], bytes))
      MendOrReportCopy(scrub, copies[i].page);
  }
  scrub.step.checked_bytes += copies.size() * kPageBytes;
  // The rest cannot be found until fsck has mended the map.
  if (!listed.ok()) scrub.NoteMetadata({});
  if (copies.size() < kScrubPagesPerStep) return true;
  place.position = Raw(copies.back().page) / kPageBytes + 1;
  return place.position == Seals::kEnd;
}

}  // namespace mssdfs
