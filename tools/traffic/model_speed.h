#ifndef MSSDFS_TOOLS_TRAFFIC_MODEL_SPEED_H_
#define MSSDFS_TOOLS_TRAFFIC_MODEL_SPEED_H_

#include <cstdint>
#include <vector>

namespace mssdfs::traffic {

// How quick the model itself is, by the real clock, for one pattern of writes.
struct ModelSpeed {
  uint64_t log_bytes;
  uint64_t lines_in_write;
  // Of the index of a full log.
  uint64_t index_bytes;
  double lookup_nanoseconds;
  // Through twice the log, with the cleaning that this takes.
  double line_writes_per_second;
};

// Writes of 1, 8 and 64 lines, at random over four times the log's size.
std::vector<ModelSpeed> MeasureModelSpeed(uint64_t log_bytes);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_TRAFFIC_MODEL_SPEED_H_
