#include "tools/ycsb/workload/distributions.h"

#include <algorithm>
#include <cmath>

namespace mssdfs::ycsb {
namespace {

constexpr double kSkew = 0.99;

double Weight(uint64_t rank) { return std::pow(static_cast<double>(rank + 1), -kSkew); }

double FirstTwoWeights() {
  static const double sum = Weight(0) + Weight(1);
  return sum;
}

// Leaves room for twice the expected inserts, so that the popular keys stay the same throughout.
uint64_t ScrambledRecords(const Workload& workload, uint64_t initial_records) {
  const double inserts = static_cast<double>(workload.operation_count) * workload.Share(kInsert);
  return initial_records + static_cast<uint64_t>(2 * inserts) + 1;
}

}  // namespace

Zipfian Zipfian::ForScrambling() {
  Zipfian zipfian(0);
  zipfian.count_ = 10'000'000'001;
  zipfian.zeta_ = 26.46902820178302;
  zipfian.UpdateEta();
  return zipfian;
}

void Zipfian::GrowTo(uint64_t count) {
  if (count <= count_) return;
  for (; count_ < count; ++count_) zeta_ += Weight(count_);
  UpdateEta();
}

void Zipfian::UpdateEta() {
  if (count_ <= 2) return;  // Next needs it only beyond the first two ranks.
  eta_ =
      (1 - std::pow(2 / static_cast<double>(count_), 1 - kSkew)) / (1 - FirstTwoWeights() / zeta_);
}

uint64_t Zipfian::Next(RandomBits& random) const {
  const double uniform = UniformReal(random);
  if (uniform * zeta_ < 1) return 0;
  if (uniform * zeta_ < FirstTwoWeights()) return 1;
  const double fraction = std::pow(eta_ * (uniform - 1) + 1, 1 / (1 - kSkew));
  return std::min(static_cast<uint64_t>(static_cast<double>(count_) * fraction), count_ - 1);
}

LengthChooser::LengthChooser(const LengthRange& range)
    : range_(range),
      zipfian_(range.distribution == LengthDistribution::kZipfian ? range.most - range.least + 1
                                                                  : 0) {}

uint32_t LengthChooser::Next(RandomBits& random) const {
  switch (range_.distribution) {
    case LengthDistribution::kUniform:
      return range_.least + UniformBelow(random, range_.most - range_.least + 1);
    case LengthDistribution::kZipfian:
      return range_.least + zipfian_.Next(random);
    case LengthDistribution::kConstant:
      break;
  }
  return range_.most;
}

RecordChooser::RecordChooser(const Workload& workload, uint64_t initial_records)
    : workload_(workload),
      initial_records_(initial_records),
      scrambled_records_(ScrambledRecords(workload, initial_records)),
      zipfian_(workload.key_distribution == KeyDistribution::kZipfian ? Zipfian::ForScrambling()
                                                                      : Zipfian(0)) {}

bool RecordChooser::counts_from_newest() const {
  return workload_.key_distribution == KeyDistribution::kLatest ||
         workload_.key_distribution == KeyDistribution::kExponential;
}

uint64_t RecordChooser::Next(RandomBits& random, uint64_t records) {
  for (;;) {
    if (const uint64_t choice = Draw(random, records); choice < records) return choice;
  }
}

uint64_t RecordChooser::Draw(RandomBits& random, uint64_t records) {
  switch (workload_.key_distribution) {
    case KeyDistribution::kZipfian:
      return FnvHash(zipfian_.Next(random)) % scrambled_records_;
    case KeyDistribution::kLatest:
      zipfian_.GrowTo(records);
      return zipfian_.Next(random);
    case KeyDistribution::kHotspot:
      return DrawHotspot(random);
    case KeyDistribution::kSequential:
      return sequence_++ % initial_records_;
    case KeyDistribution::kExponential: {
      // The given percentile of the choices falls within the given fraction of the records.
      const double span = static_cast<double>(initial_records_) * workload_.exponential_fraction;
      return static_cast<uint64_t>(span * std::log1p(-UniformReal(random)) /
                                   std::log1p(-workload_.exponential_percentile / 100));
    }
    case KeyDistribution::kUniform:
      break;
  }
  return UniformBelow(random, initial_records_);
}

uint64_t RecordChooser::DrawHotspot(RandomBits& random) const {
  const auto hot =
      static_cast<uint64_t>(static_cast<double>(initial_records_) * workload_.hot_data_fraction);
  const uint64_t cold = initial_records_ - hot;
  if (cold == 0 || (hot > 0 && UniformReal(random) < workload_.hot_operation_fraction)) {
    return UniformBelow(random, hot);
  }
  return hot + UniformBelow(random, cold);
}

}  // namespace mssdfs::ycsb
