#ifndef ULIBFS_ENGINE_STATS_SAMPLE_VOLUME_H_
#define ULIBFS_ENGINE_STATS_SAMPLE_VOLUME_H_

#include <string>

#include "ulibfs/base/result.h"
#include "ulibfs/volume/sample.h"

namespace mssdfs {

// For a directory or a device, mounted or not. The caller becomes no client, waits for none, stores
// nothing, and keeps nobody out.
Result<Sample> SampleVolume(const std::string& volume);

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_STATS_SAMPLE_VOLUME_H_
