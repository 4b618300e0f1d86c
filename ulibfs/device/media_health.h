#ifndef ULIBFS_DEVICE_MEDIA_HEALTH_H_
#define ULIBFS_DEVICE_MEDIA_HEALTH_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/device/zone_file.h"

namespace mssdfs {

// What the persistent memory under a memory zone says of itself. PMDK and libndctl are loaded only
// now, since they bring five more libraries into a process. Without them, nothing is known.

// The zone's pages that have bad blocks. On device-DAX it first clears those that may be lost.
std::vector<Interval> ListBadPages(const ZoneFile& file, FunctionRef<bool(Interval)> may_lose);

// How often the power has failed before the device could save what it had acknowledged.
std::optional<uint64_t> CountUnsafeShutdowns(const ZoneFile& file);

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEDIA_HEALTH_H_
