// Damage at random to a sealed volume, and what a program then sees of its files.
#include "tests/faults/checksums/damaged_volume.h"
#include "tests/faults/damage/corruption.h"
#include "tests/faults/damage/data_loss.h"
#include "tests/faults/damage/samples.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

// All that a program can learn of each file. That of one which gives an error is empty.
using Sights = std::map<std::string, std::string>;

std::string SightOf(const Mounted& volume, const std::string& path, bool& is_directory) {
  struct stat status = {};
  Must(ulibfs_lstat(volume, path.c_str(), &status));
  is_directory = S_ISDIR(status.st_mode);
  std::string text(PATH_MAX, '\0');
  if (S_ISLNK(status.st_mode)) {
    text.resize(Must(ulibfs_readlink(volume, path.c_str(), text.data(), text.size())));
  } else {
    const ssize_t bytes =
        ulibfs_getxattr(volume, path.c_str(), "user.long", text.data(), text.size());
    text.resize(bytes < 0 && errno == ENODATA ? 0 : Must(bytes));
  }
  if (S_ISREG(status.st_mode)) text += volume.ReadFile(path);
  return fmt::format("{} {:o} {} {}:{} {} {}.{} {}", status.st_ino, status.st_mode, status.st_nlink,
                     status.st_uid, status.st_gid, status.st_size, status.st_mtim.tv_sec,
                     status.st_mtim.tv_nsec, std::hash<std::string>()(text));
}

void LookUnder(const Mounted& volume, const std::string& directory, Sights& sights) {
  for (const std::string& path : volume.List(directory)) {
    try {
      bool is_directory = false;
      sights[path] = SightOf(volume, path, is_directory);
      if (is_directory) LookUnder(volume, path, sights);
    } catch (const std::runtime_error&) {
      sights[path].clear();
    }
  }
}

// Nothing if the mount, or the root's listing, gives an error.
std::optional<Sights> LookAt(const Image& image) try {
  Sights sights;
  LookUnder(Mounted(image.MakeDevice()), "", sights);
  return sights;
} catch (const std::runtime_error&) {
  return std::nullopt;
}

struct SweepTotals {
  int trials = 0;
  int harmless = 0;
  int one_file = 0;
  int needed_fsck = 0;
};

// The parameter says whether the metadata is on flash.
class SealedSweep : public testing::TestWithParam<bool> {
 protected:
  static FrozenImage MakeSealedTree() {
    const Image image = MakeDocumentTree().Thaw();
    if (const Mounted volume(image.MakeDevice(), Mounted::kSealing); GetParam())
      volume.EvictMetadata();
    return FrozenImage(image);
  }

  ~SealedSweep() override {
    fmt::print("{} damages: {} cost nothing, and {} one file; {} needed fsck first\n",
               totals_.trials, totals_.harmless, totals_.one_file, totals_.needed_fsck);
  }

  // Fails the test for anything that is wrong and gave no error. Returns the files that gave one.
  std::set<std::string> FindLost(const Sights& sights) const {
    std::set<std::string> lost;
    for (const auto& [path, sight] : sights) {
      const auto written = written_.find(path);
      if (sight.empty() && written != written_.end()) continue;
      EXPECT_TRUE(written != written_.end() && written->second == sight)
          << path << " is wrong in silence";
    }
    for (const auto& [path, sight] : written_) {
      auto found = sights.find(path);
      for (std::string above = path; found == sights.end() && !above.empty();
           found = sights.find(above))
        above.resize(above.rfind('/'));
      if (found != sights.end() && found->first == path && !found->second.empty()) continue;
      EXPECT_TRUE(found != sights.end() && found->second.empty()) << path << " is gone in silence";
      // A file may have two names.
      lost.insert(sight.substr(0, sight.find(' ')));
    }
    return lost;
  }

  size_t Cost(const Image& image) {
    totals_.trials++;
    std::optional<Sights> sights = LookAt(image);
    if (!sights || FindLost(*sights).size() > 1) {
      totals_.needed_fsck++;
      const Result<Repaired> repaired = RepairImage(image);
      EXPECT_TRUE(repaired.ok()) << Describe(repaired.error());
      sights = LookAt(image);
    }
    const size_t lost = sights ? FindLost(*sights).size() : SIZE_MAX;
    (lost == 0 ? totals_.harmless : totals_.one_file)++;
    return lost;
  }

  const FrozenImage frozen_ = MakeSealedTree();
  const Sights written_ = LookAt(frozen_.Thaw()).value();
  Random random_;
  SweepTotals totals_;
};

// `make test-damage` flips 10,000. Half of them hit the lines of metadata that are in use.
TEST_P(SealedSweep, NoFlippedBitIsReadInSilenceOrCostsMoreThanOneFile) {
  const Image sound = frozen_.Thaw();
  const Targets targets(sound);
  std::vector<uint64_t> pages;
  for (uint64_t at = 0; at < Image::kBytes; at += kPageBytes) {
    if (std::any_of(sound.data() + at, sound.data() + at + kPageBytes,
                    [](std::byte each) { return each != std::byte{0}; }))
      pages.push_back(at);
  }
  for (int trial = 0; trial < Scaled(500) && !HasFailure(); trial++) {
    const std::vector<uint64_t>& lines = targets.lines[random_.Below(Targets::kKinds)];
    const uint64_t offset = trial % 2 == 0 || lines.empty()
                                ? random_.PickFrom(pages) + random_.Below(kPageBytes)
                                : random_.PickFrom(lines) + random_.Below(kLineBytes);
    const uint64_t bit = random_.Below(8);
    SCOPED_TRACE(fmt::format("bit {} of byte {:#x}", bit, offset));
    const Image image = frozen_.Thaw();
    image.At<uint8_t>(offset) ^= 1 << bit;
    EXPECT_LE(Cost(image), 1u);
  }
  EXPECT_GT(totals_.one_file, 0);
}

// The fields of every structure, in all the ways of the fuzzer that keep within a line.
TEST_P(SealedSweep, NoDamagedLineOfTheMemoryZoneCostsAFile) {
  const Image sound = frozen_.Thaw();
  const Targets targets(sound);
  for (int trial = 0; trial < Scaled(400) && !HasFailure(); trial++) {
    Corruption corruption;
    const std::string bytes = random_.Bytes(sizeof(corruption));
    std::memcpy(&corruption, bytes.data(), sizeof(corruption));
    corruption.way %= Corruption::kWaysWithinALine;
    const std::vector<uint64_t>& lines = targets.lines[corruption.kind % Targets::kKinds];
    if (lines.empty() || lines[corruption.line % lines.size()] >= Image::kMemoryBytes) continue;
    SCOPED_TRACE(fmt::format("line {:#x}, of kind {}, in way {}",
                             lines[corruption.line % lines.size()],
                             corruption.kind % Targets::kKinds, corruption.way));
    const Image image = frozen_.Thaw();
    Inject(corruption, targets, image);
    EXPECT_EQ(Cost(image), 0u);
  }
}

// The seals are themselves found through these.
TEST_P(SealedSweep, NoLineOfATableOnTheWayToTheSealsCostsAFile) {
  const Image sound = frozen_.Thaw();
  const auto table = std::make_unique<ppt>();
  ASSERT_EQ(ppt_open(table.get(), sound.data(), Image::kMemoryBytes, nullptr), 0);
  for (const VirtualAddress address : {kSealHeaderAddress, kSealTableAddress}) {
    ppt_run run{};
    ASSERT_EQ(ppt_lookup(table.get(), Raw(address) / kPageBytes, &run), 0);
    for (int level = 0; level <= PPT_TOP_LEVEL; level++) {
      const uint64_t entry =
          run.tables[level] * kPageBytes + ppt_index(Raw(address) / kPageBytes, level) * 8;
      for (const std::string& bytes : {std::string(kLineBytes, '\0'), random_.Bytes(kLineBytes)}) {
        SCOPED_TRACE(fmt::format("the entry at {:#x}", entry));
        const Image image = frozen_.Thaw();
        std::memcpy(image.data() + AlignDown(entry, kLineBytes), bytes.data(), kLineBytes);
        EXPECT_EQ(Cost(image), 0u);
      }
    }
  }
}

INSTANTIATE_TEST_SUITE_P(, SealedSweep, testing::Bool(),
                         [](const auto& setting) { return setting.param ? "Paged" : "InMemory"; });

}  // namespace

}  // namespace mssdfs
