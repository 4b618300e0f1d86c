#ifndef ULIBFS_JOURNAL_MEMORY_RESERVE_H_
#define ULIBFS_JOURNAL_MEMORY_RESERVE_H_

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {

// In strict mode an overwrite of up to this size never fails for lack of space.
inline constexpr uint64_t kPromisedStrictBytes = kMiB;

// The memory that stays free for the writes that a full volume must still take: the journal's
// record of a strict overwrite, and the block records and checksums for what fallocate has set
// aside on flash.
class MemoryReserve {
 public:
  MemoryReserve(const MemoryZone& memory, const Layout& layout, Mode mode)
      : memory_(memory),
        checksum_bytes_(layout.has_groups ? sizeof(FlashChecksum) : 0),
        record_bytes_(mode == Mode::kStrict ? kPromisedStrictBytes / 4 * 5 : 0) {}

  // Returns the size of the reserve now. It needs no lock.
  uint64_t bytes() const { return BytesFor(credited_pages()); }

  // Each block may need a record. So may each page of scattered credits, which count up to a limit.
  uint64_t BytesFor(uint64_t credited_pages) const {
    const uint64_t records = std::min<uint64_t>(credited_pages, UINT32_MAX) * kSlotBytes;
    return record_bytes_ + records / kSlotBytes * checksum_bytes_ +
           std::max(records / kPagesPerBlock, std::min(records, memory_.bytes() / 64));
  }

 private:
  uint64_t credited_pages() const {
    const FlashHeader* header = header_.load(std::memory_order_relaxed);
    if (header == nullptr) [[unlikely]] {
      const Result<FlashHeader*> located = memory_.Locate<FlashHeader>(kFlashHeaderAddress);
      if (!located.ok()) return 0;
      header_ = header = *located;
    }
    return Snapshot(header->credited_pages);
  }

  const MemoryZone& memory_;
  const uint64_t checksum_bytes_;  // for each page
  const uint64_t record_bytes_;
  mutable std::atomic<const FlashHeader*> header_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_MEMORY_RESERVE_H_
