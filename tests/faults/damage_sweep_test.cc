// Damages each byte of a volume's metadata in turn, repairs it, and counts the files that it cost.
#include <gtest/gtest.h>

#include "tests/faults/damage/data_loss.h"
#include "tests/faults/damage/samples.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

struct ByteDamage {
  Targets::Kind kind;
  uint64_t offset;
  uint8_t value;
};

// Each byte of each line in use is set to 0, 1 and 255, and has one of its bits flipped.
std::vector<ByteDamage> ListByteDamages(const Original& original, Random& random) {
  const Image image = original.image.Thaw();
  std::vector<ByteDamage> damages;
  for (int kind = 0; kind < Targets::kKinds; kind++) {
    for (const uint64_t line : original.targets.lines[kind]) {
      for (uint64_t offset = line; offset < line + kLineBytes; offset++) {
        const uint8_t old = image.At<uint8_t>(offset);
        const auto flipped = static_cast<uint8_t>(old ^ 1 << random.Between(0, 7));
        for (const uint8_t value : std::set<uint8_t>{0, 1, UINT8_MAX, flipped}) {
          if (value != old) damages.push_back({static_cast<Targets::Kind>(kind), offset, value});
        }
      }
    }
  }
  return damages;
}

// How many damages had each outcome.
struct CostCounts {
  void Add(const LossCount& lost, bool forced) {
    constexpr int kMany = 18;
    damages++;
    by_cost[lost.files == 0 ? 0 : (lost.files == 1 ? 1 : (lost.files < kMany ? 2 : 3))]++;
    many_renamed += lost.renamed > 1 ? 1 : 0;
    needed_force += forced ? 1 : 0;
  }
  void Print(const char* name) const {
    fmt::print("{:<16}{:>9}{:>9}{:>9}{:>9}{:>9}{:>14}{:>13}\n", name, damages, by_cost[0],
               by_cost[1], by_cost[2], by_cost[3], many_renamed, needed_force);
  }

  int damages = 0;
  std::array<int, 4> by_cost{};
  int many_renamed = 0;
  int needed_force = 0;
};

void TryByteDamage(const Original& original, ByteDamage damage, CostCounts& counts) {
  SCOPED_TRACE(fmt::format("byte {:#x} = {:#x}, in kind {}", damage.offset, damage.value,
                           static_cast<int>(damage.kind)));
  const Image image = original.image.Thaw();
  image.At<uint8_t>(damage.offset) = damage.value;
  const Hits hits = original.FindHits(image);
  const Result<Repaired> repaired = RepairImage(image);
  ASSERT_TRUE(repaired.ok()) << Describe(repaired.error());
  const LossCount lost = original.Compare(Mounted(image.MakeDevice()), repaired->losses, hits);
  counts.Add(lost, repaired->forced);
  EXPECT_EQ(lost.unlisted, "");
  if (repaired->forced) return;
  // What a table's byte cut off is all found again.
  EXPECT_LE(lost.files, damage.kind == Targets::kTables ? 0 : 1);
}

// `make test-damage` tries them all.
TEST(DamageSweep, OneByteCostsAtMostOneFile) {
  Random random;
  const Original original(MakeDocumentTree());
  std::vector<ByteDamage> damages = ListByteDamages(original, random);
  const size_t count = std::min<size_t>(Scaled(600), damages.size());
  for (size_t i = 0; i < count; i++) {
    std::swap(damages[i], damages[random.Between(i, damages.size() - 1)]);
  }
  CostCounts table;
  CostCounts others;
  for (const ByteDamage damage : std::span(damages).first(count)) {
    const bool in_table = damage.kind <= Targets::kTables;
    EXPECT_NO_THROW(TryByteDamage(original, damage, in_table ? table : others))
        << fmt::format("byte {:#x} = {:#x}", damage.offset, damage.value);
  }
  fmt::print("{:<16}{:>9}{:>9}{:>9}{:>9}{:>9}{:>14}{:>13}\n", "", "damages", "0 files", "1 file",
             "2 to 17", "18+", "2+ renamed", "need force");
  table.Print("page table");
  others.Print("other metadata");
  EXPECT_GT(table.damages, 0);
}

}  // namespace
}  // namespace mssdfs
