#ifndef MSSDFS_TOOLS_YCSB_LATENCY_HISTOGRAM_H_
#define MSSDFS_TOOLS_YCSB_LATENCY_HISTOGRAM_H_

#include <array>
#include <chrono>
#include <cstdint>

namespace mssdfs::ycsb {

// Counts latencies of any size to within 1%.
class LatencyHistogram {
 public:
  void Add(std::chrono::nanoseconds latency);
  void Merge(const LatencyHistogram& other);

  // The latency that `percent` of the samples do not exceed. Zero if there are none.
  double PercentileMicroseconds(double percent) const;

 private:
  // Each doubling is cut into 2^kPrecisionBits buckets.
  static constexpr int kPrecisionBits = 6;

  std::array<uint64_t, (65 - kPrecisionBits) << kPrecisionBits> buckets_ = {};
  uint64_t samples_ = 0;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_LATENCY_HISTOGRAM_H_
