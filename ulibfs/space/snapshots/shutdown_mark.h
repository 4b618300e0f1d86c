#ifndef ULIBFS_SPACE_SNAPSHOTS_SHUTDOWN_MARK_H_
#define ULIBFS_SPACE_SNAPSHOTS_SHUTDOWN_MARK_H_

#include "ulibfs/space/snapshots/catalog.h"

// The label can say that a snapshot holds all that the volume does. It says so for one stamp, and a
// mount makes a new stamp durable before it changes anything. So the mark cannot outlive its truth.
// The caller of these has the volume to itself, and has not mounted it.
namespace mssdfs {

// Durably gives the label this mark, for its present stamp.
Status WriteShutdownMark(BlockZone& block, ShutdownMark mark);

// The snapshot that the mark names, if it is still there.
std::optional<SnapshotRecord> FindMarkedSnapshot(const Catalog& catalog);
// Whether there is one, and nobody has mounted the volume for writing since it was marked.
Result<bool> IsMarkCurrent(BlockZone& block, const Catalog& catalog);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_SHUTDOWN_MARK_H_
