#ifndef ULIBFS_DATA_UPDATE_UPDATE_H_
#define ULIBFS_DATA_UPDATE_UPDATE_H_

#include <optional>
#include <span>

#include "ulibfs/data/update/flash_write.h"

namespace mssdfs {

// Every change to a file's bytes that the fast path does not make is an update: plan, transfer,
// commit. These calls require the file's lock, and run their own transactions.

// Bytes that went down each path.
struct Traffic {
  uint64_t byte_path = 0;
  uint64_t block_path = 0;
};

enum class Space {
  kFree,
  // For what a full volume must still take: overwrites, writes into what fallocate has set aside,
  // and holes. Each page stays in its zone. The update borrows the spare flash and the memory
  // reserve, and gives both back.
  kReserve,
};

struct UpdateOptions {
  Route route{};
  Space space = Space::kFree;
  bool atomic = false;                     // the bytes that overwrite memory ride in the journal
  bool punch = false;                      // whole pages become holes
  std::optional<Completion> completion{};  // for the last update of a call
  FlashWrite* sent = nullptr;              // has sent the route's body already
  // Only these bytes differ from the file's, and they have memory. See diff.h.
  std::optional<std::span<const Interval>> changes{};
};

// Stores `data`, or zeros if that is null. If it fails, readers have seen nothing of it. Requires
// that at most kChunkBytes go to flash, and that any gap before the bytes has been cleared.
Result<Traffic> ApplyUpdate(const File& file, Interval bytes, const std::byte* data,
                            const UpdateOptions& options);
// ApplyUpdate with zeros, which turns to the reserve if it finds the volume full.
Status ApplyZeros(const File& file, Interval bytes, UpdateOptions options);
// Whether an update can be atomic: its memory pieces that overwrite data fit the journal.
bool CanBeAtomic(const File& file, Interval bytes, Route route);

// Makes the stored bytes from the end of the data to `end` zero, so that the data can grow over
// them. The caller fences.
Status ClearGap(const File& file, uint64_t end);
// Makes real zeros of the bytes up to `end` that read as zeros only for being past the data.
Status ExtendData(const File& file, uint64_t end);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_UPDATE_H_
