#include "tools/ycsb/workload/distributions.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "tools/ycsb/workload/planner.h"

namespace mssdfs::ycsb {
namespace {

constexpr int kDraws = 200'000;

// The share of the draws that fell on each value below `limit`.
template <typename Draw>
std::vector<double> Shares(size_t limit, Draw draw) {
  RandomBits random;
  std::vector<double> shares(limit);
  for (int i = 0; i < kDraws; ++i) shares.at(draw(random)) += 1.0 / kDraws;
  return shares;
}

std::vector<double> RecordShares(const Workload& workload, uint64_t initial, uint64_t now) {
  RecordChooser chooser(workload, initial);
  return Shares(now, [&](RandomBits& random) { return chooser.Next(random, now); });
}

double SumOfFirst(size_t count, const std::vector<double>& shares) {
  return std::accumulate(shares.begin(), shares.begin() + count, 0.0);
}

double Zeta(int count) {
  double sum = 0;
  for (int rank = 1; rank <= count; ++rank) sum += std::pow(rank, -0.99);
  return sum;
}

TEST(Distributions, HashGivesTheKeysThatYcsbLoadsFirst) {
  EXPECT_EQ(FnvHash(0), 6284781860667377211u);
  EXPECT_EQ(FnvHash(1), 8517097267634966620u);
  EXPECT_EQ(FnvHash(2), 1820151046732198393u);
}

TEST(Distributions, ZipfianFollowsItsLaw) {
  const Zipfian zipfian(1000);
  const auto shares = Shares(1000, [&](RandomBits& random) { return zipfian.Next(random); });
  EXPECT_NEAR(shares[0], 1 / Zeta(1000), 0.003);
  EXPECT_NEAR(shares[1], std::pow(2, -0.99) / Zeta(1000), 0.003);
  // Beyond two ranks the method is an approximation.
  for (const int ranks : {10, 100, 500}) {
    EXPECT_NEAR(SumOfFirst(ranks, shares), Zeta(ranks) / Zeta(1000), 0.02) << ranks;
  }
}

TEST(Distributions, ZipfianHandlesTinyCounts) {
  for (const size_t count : {1, 2, 3}) {
    const Zipfian zipfian(count);
    const auto shares = Shares(count, [&](RandomBits& random) { return zipfian.Next(random); });
    EXPECT_NEAR(shares.back(), std::pow(count, -0.99) / Zeta(count), 0.005) << count;
  }
}

TEST(Distributions, ScrambledZipfianPutsTheTopRanksAtTheirHashes) {
  // The sum over ten billion ranks: its head, and the integral of the rest.
  const double zeta = Zeta(1000) + 100 * (std::pow(1e10, 0.01) - std::pow(1000.5, 0.01));
  const auto shares =
      RecordShares({.name = "", .key_distribution = KeyDistribution::kZipfian}, 100'000, 100'000);
  EXPECT_NEAR(shares[FnvHash(0) % 100'001], 1 / zeta, 0.002);
  EXPECT_NEAR(shares[FnvHash(1) % 100'001], std::pow(2, -0.99) / zeta, 0.002);
  EXPECT_NEAR(SumOfFirst(50'000, shares), 0.5, 0.08);
}

TEST(Distributions, LatestGrowsWithTheRecords) {
  const Workload latest = {.name = "", .key_distribution = KeyDistribution::kLatest};
  EXPECT_TRUE(RecordChooser(latest, 100).counts_from_newest());
  const auto shares = RecordShares(latest, 100, 1000);
  EXPECT_NEAR(shares[0], 1 / Zeta(1000), 0.003);
  EXPECT_NEAR(SumOfFirst(100, shares), Zeta(100) / Zeta(1000), 0.02);
}

TEST(Distributions, UniformAndSequentialAreFlat) {
  for (const double share : RecordShares({}, 50, 50)) EXPECT_NEAR(share, 0.02, 0.002);
  const Workload sequential = {.name = "", .key_distribution = KeyDistribution::kSequential};
  for (const double share : RecordShares(sequential, 50, 50)) EXPECT_NEAR(share, 0.02, 1e-9);
}

TEST(Distributions, HotspotAndExponentialMeetTheirFractions) {
  Workload workload = {.name = "", .key_distribution = KeyDistribution::kHotspot};
  EXPECT_NEAR(SumOfFirst(200, RecordShares(workload, 1000, 1000)), 0.8, 0.005);
  workload.key_distribution = KeyDistribution::kExponential;
  workload.exponential_fraction = 0.1;
  EXPECT_NEAR(SumOfFirst(100, RecordShares(workload, 1000, 1000)), 0.95, 0.005);
}

TEST(Distributions, LengthsCoverBothBounds) {
  const LengthChooser lengths({LengthDistribution::kUniform, 3, 6});
  const auto shares = Shares(7, [&](RandomBits& random) { return lengths.Next(random); });
  EXPECT_EQ(SumOfFirst(3, shares), 0);
  EXPECT_NEAR(shares[3], 0.25, 0.005);
  EXPECT_NEAR(shares[6], 0.25, 0.005);
}

TEST(Planner, MixesByWeightAndChoosesOnlyRecordsThatExist) {
  const Workload workload = {.name = "",
                             .operation_count = kDraws,
                             .weights = {4, 3, 2, 0, 1},
                             .key_distribution = KeyDistribution::kZipfian,
                             .read_all_fields = false};
  Planner planner({}, workload, 20'000, /*seed=*/1);
  std::array<double, kOperationKinds> counts = {};
  uint64_t records = 20'000;
  for (const Operation& operation : planner.Next(kDraws)) {
    ++counts[operation.kind];
    records += operation.kind == kInsert;
    ASSERT_LT(operation.record, records);
    ASSERT_TRUE(operation.kind == kInsert || operation.field_to_read < 10);
  }
  EXPECT_EQ(planner.records(), records);
  EXPECT_EQ(counts[kScan], 0);
  for (size_t kind = 0; kind < kOperationKinds; ++kind) {
    EXPECT_NEAR(counts[kind] / kDraws, workload.weights[kind] / 10, 0.005) << kind;
  }
}

}  // namespace
}  // namespace mssdfs::ycsb
