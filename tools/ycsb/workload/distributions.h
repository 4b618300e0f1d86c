#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_DISTRIBUTIONS_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_DISTRIBUTIONS_H_

#include <cstdint>
#include <random>

#include "tools/ycsb/workload/workload.h"

namespace mssdfs::ycsb {

using RandomBits = std::mt19937_64;

// In [0, 1). The standard's distributions differ between libraries; these do not.
inline double UniformReal(RandomBits& random) {
  return static_cast<double>(random() >> 11) * 0x1p-53;
}

// In [0, count).
inline uint64_t UniformBelow(RandomBits& random, uint64_t count) { return random() % count; }

// YCSB's hash: 64-bit FNV-1a of the number's bytes, then the magnitude of that as a signed number.
inline uint64_t FnvHash(uint64_t number) {
  uint64_t hash = 0xCBF29CE484222325;
  for (int byte = 0; byte < 8; ++byte, number >>= 8)
    hash = (hash ^ (number & 0xFF)) * 0x100000001B3;
  return hash >> 63 ? -hash : hash;
}

// Ranks from zero, rank r having a weight near 1 / (r + 1)^0.99. Like YCSB, it uses the
// approximation of Gray et al., "Quickly generating billion-record synthetic databases".
class Zipfian {
 public:
  // Takes time in proportion to `count`.
  explicit Zipfian(uint64_t count) { GrowTo(count); }

  // The ten billion ranks that YCSB hashes onto the keys, whatever their number.
  static Zipfian ForScrambling();

  void GrowTo(uint64_t count);
  uint64_t Next(RandomBits& random) const;

 private:
  void UpdateEta();

  uint64_t count_ = 0;
  double zeta_ = 0;  // The sum of the weights.
  double eta_ = 0;
};

// The length of a field or of a scan.
class LengthChooser {
 public:
  explicit LengthChooser(const LengthRange& range);

  uint32_t Next(RandomBits& random) const;

 private:
  LengthRange range_;
  Zipfian zipfian_;
};

// Which record an operation touches.
class RecordChooser {
 public:
  // `initial_records` exist when the workload starts.
  RecordChooser(const Workload& workload, uint64_t initial_records);

  // Whether Next counts back from the newest record, rather than up from the oldest.
  bool counts_from_newest() const;

  // Below `records`, which is how many exist by now.
  uint64_t Next(RandomBits& random, uint64_t records);

 private:
  uint64_t Draw(RandomBits& random, uint64_t records);
  uint64_t DrawHotspot(RandomBits& random) const;

  const Workload workload_;
  const uint64_t initial_records_;
  const uint64_t scrambled_records_;
  Zipfian zipfian_;
  uint64_t sequence_ = 0;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_DISTRIBUTIONS_H_
