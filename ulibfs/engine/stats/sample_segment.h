// Reads what `mssdfs stats` shows from the shared segment, with no lock and no store.
#ifndef ULIBFS_ENGINE_STATS_SAMPLE_SEGMENT_H_
#define ULIBFS_ENGINE_STATS_SAMPLE_SEGMENT_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/engine/shared_state.h"
#include "ulibfs/volume/sample.h"

namespace mssdfs {

// All that has been counted, by this segment's clients and before them.
Counts TotalCounts(const SharedState& shared);

Sample SampleSegment(const SharedState& shared, FunctionRef<bool(ClientId)> is_alive);

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_STATS_SAMPLE_SEGMENT_H_
