#include "tools/ycsb/latency_histogram.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace mssdfs::ycsb {

void LatencyHistogram::Add(std::chrono::nanoseconds latency) {
  const uint64_t nanoseconds = latency.count();
  const int shift = std::max(0, static_cast<int>(std::bit_width(nanoseconds)) - kPrecisionBits - 1);
  ++buckets_[(shift << kPrecisionBits) + (nanoseconds >> shift)];
  ++samples_;
}

void LatencyHistogram::Merge(const LatencyHistogram& other) {
  for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    buckets_[bucket] += other.buckets_[bucket];
  }
  samples_ += other.samples_;
}

double LatencyHistogram::PercentileMicroseconds(double percent) const {
  const auto rank = static_cast<uint64_t>(std::ceil(static_cast<double>(samples_) * percent / 100));
  int bucket = 0;
  for (uint64_t seen = buckets_[0]; seen < rank;) seen += buckets_[++bucket];
  const int shift = std::max(0, (bucket >> kPrecisionBits) - 1);
  const double least = std::ldexp(bucket - (shift << kPrecisionBits), shift);
  const double middle = least + (std::ldexp(1, shift) - 1) / 2;
  return middle / 1000;
}

}  // namespace mssdfs::ycsb
