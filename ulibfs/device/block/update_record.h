// Partial-update records: what the host puts in a device's record area, and what the device does.
#ifndef ULIBFS_DEVICE_BLOCK_UPDATE_RECORD_H_
#define ULIBFS_DEVICE_BLOCK_UPDATE_RECORD_H_

#include <span>
#include <vector>

#include "ulibfs/device/block/block_zone.h"

namespace mssdfs {

// A record is this, then for each page an entry, its ranges, and their bytes packed together.
struct UpdateHeader {
  uint32_t bytes;         // of the record, which is padded to whole lines
  FlashPage destination;  // of the first page; the others follow it
  uint32_t pages;
};
struct UpdateEntry {
  FlashPage source;  // none: zeros
  uint32_t ranges;
};
struct UpdateRange {
  uint16_t offset;
  uint16_t bytes;
};

// Returns whether the change is under 12 KiB, and under half of its pages.
bool SuitsRecord(std::span<const PageChange> pages);

std::vector<std::byte> EncodeRecord(FlashPage destination, std::span<const PageChange> pages);

// Builds each of a record's pages from its source, and stores it.
void ApplyRecord(std::span<const std::byte> record,
                 FunctionRef<void(FlashPage source, std::byte* page)> load,
                 FunctionRef<void(FlashPage destination, const std::byte* page)> store);

// The device's queue of records. Positions count the bytes that have ever been appended.
// The caller serialises all calls, as RecordRequester does under its mutex.
class RecordArea {
 public:
  struct Ends {
    uint64_t head;  // the device has applied everything before it
    uint64_t tail;
  };

  virtual ~RecordArea() = default;

  // The record is durable on return. It returns false if there is no room.
  virtual bool Append(std::span<const std::byte> record) = 0;
  // Returns the ends as the last Append or AwaitHead found them.
  virtual Ends ends() = 0;
  // Returns once the head has reached `position`, or the tail.
  virtual void AwaitHead(uint64_t position) = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_UPDATE_RECORD_H_
