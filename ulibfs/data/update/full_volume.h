#ifndef ULIBFS_DATA_UPDATE_FULL_VOLUME_H_
#define ULIBFS_DATA_UPDATE_FULL_VOLUME_H_

#include <optional>

#include "ulibfs/data/update/update.h"

// The changes that a full volume must still take: overwrites, writes into what fallocate has set
// aside, and holes. They borrow the spare flash and the memory reserve, and give both back.
// The caller holds the file's lock, and has had ENOSPC from the usual way.
namespace mssdfs {

// Whether every page that `bytes` touch has storage, or a credit for it.
Result<bool> IsPromised(const File& file, Interval bytes);

// The most whole pages, in bytes, that one step of such a write should have.
Result<uint64_t> StepOnFullVolume(const File& file);

// Runs an update of promised bytes, with each page staying in the zone that it is in.
Result<Traffic> RunOnFullVolume(const File& file, Update&& update, bool atomic,
                                std::optional<Completion> completion);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_FULL_VOLUME_H_
