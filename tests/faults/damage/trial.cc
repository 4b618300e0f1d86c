#include "tests/faults/damage/trial.h"

#include <cstring>

#include "tests/faults/damage/corruption.h"
#include "tests/faults/damage/data_loss.h"
#include "tests/faults/damage/exercise.h"
#include "tests/faults/damage/samples.h"
#include "ulibfs/check/check.h"

namespace mssdfs {
namespace {

const std::vector<Original>& TheSamples() {
  static const std::vector<Original> samples = [] {
    std::vector<Original> all;
    for (FrozenImage& image : MakeSamples()) all.emplace_back(std::move(image));
    return all;
  }();
  return samples;
}

const Original& SampleOf(std::span<const uint8_t> input) {
  return TheSamples()[input[0] % CountSamples()];
}

bool Reseals(std::span<const uint8_t> input) { return input[1] % 2 != 0; }

Image Damage(std::span<const uint8_t> input, Hits& hits) {
  const Original& sample = SampleOf(input);
  Image image = sample.image.Thaw();
  for (auto rest = input.subspan(2); rest.size() >= sizeof(Corruption);
       rest = rest.subspan(sizeof(Corruption))) {
    Corruption corruption;
    std::memcpy(&corruption, rest.data(), sizeof(corruption));
    Inject(corruption, sample.targets, image);
  }
  hits = sample.FindHits(image);
  if (!Reseals(input)) return image;
  Reseal(sample.targets, image);
  // A damaged record with a right checksum may say anything, and nothing can tell.
  hits.everything = hits.logs;
  // A lane's retired record is live again.
  hits.logs = true;
  return image;
}

void Require(bool kept, const char* promise, const std::string& detail) {
  if (!kept) throw std::runtime_error(promise + (": " + detail));
}

void RequireWords(const std::string& error) {
  Require(!error.ends_with(Describe({EUCLEAN})), "an error names no structure", error);
}

void UseAsItIs(const Image& image, Verdict& verdict) {
  const Result<ulibfs_volume*> mounted = Mounted::Try(image.MakeDevice());
  verdict.mount_refused = !mounted.ok();
  if (!mounted.ok()) return RequireWords(Describe(mounted.error()));
  for (const std::string& complaint : Exercise(Mounted(*mounted))) {
    verdict.call_refused = true;
    RequireWords(complaint);
  }
}

void RequireClean(const Image& image, const char* when) {
  Device device = image.MakeDevice();
  const Result<Problems> problems = MendDevice(device);
  Require(problems.ok(), when, Describe(problems.error()));
  if (!problems->empty()) Require(false, when, problems->front());
}

void MendAndUse(const Image& image, const Original& sample, const Hits& hits, Verdict& verdict) {
  const Result<Repaired> repaired = RepairImage(image);
  if (!repaired.ok()) return RequireWords(Describe(repaired.error()));
  verdict.checked = true;
  verdict.mended = repaired->mended;
  RequireClean(image, "a second check found a problem");
  const Result<ulibfs_volume*> mounted = Mounted::Try(image.MakeDevice());
  Require(mounted.ok(), "a checked volume does not mount", Describe(mounted.error()));
  const Mounted volume(*mounted);
  const LossCount lost = sample.Compare(volume, repaired->losses, hits);
  Require(lost.unlisted.empty(), "a file that is not listed is not whole", lost.unlisted);
  for (const std::string& complaint : Exercise(volume)) {
    Require(false, "a checked volume is damaged", complaint);
  }
}

}  // namespace

Verdict RunTrial(std::span<const uint8_t> input) {
  Verdict verdict;
  if (input.size() < 2) return verdict;
  try {
    Hits hits;
    UseAsItIs(Damage(input, hits), verdict);
    const Image image = Damage(input, hits);
    MendAndUse(image, SampleOf(input), hits, verdict);
    if (verdict.checked) RequireClean(image, "using a checked volume damaged it");
  } catch (const std::runtime_error& error) {
    verdict.violation = error.what();
  }
  return verdict;
}

size_t CountSamples() { return TheSamples().size(); }

}  // namespace mssdfs
