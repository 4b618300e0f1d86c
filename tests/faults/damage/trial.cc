#include "tests/faults/damage/trial.h"

#include <cstring>

#include "tests/faults/damage/exercise.h"
#include "tests/faults/damage/samples.h"
#include "tests/faults/damage/wounds.h"
#include "ulibfs/check/check.h"

namespace mssdfs {
namespace {

struct Samples {
  Samples() {
    for (const FrozenImage& image : images) targets.emplace_back(image.Thaw());
  }

  std::vector<FrozenImage> images = MakeSamples();
  std::vector<Targets> targets;
};

const Samples& TheSamples() {
  static const Samples samples;
  return samples;
}

Image Damage(std::span<const uint8_t> input) {
  const size_t sample = input[0] % CountSamples();
  const Targets& targets = TheSamples().targets[sample];
  Image image = TheSamples().images[sample].Thaw();
  for (auto rest = input.subspan(2); rest.size() >= sizeof(Wound);
       rest = rest.subspan(sizeof(Wound))) {
    Wound wound;
    std::memcpy(&wound, rest.data(), sizeof(wound));
    Inflict(wound, targets, image);
  }
  if (input[1] % 2 != 0) Reseal(targets, image);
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

void MendAndUse(const Image& image, Verdict& verdict) {
  {
    Device device = image.MakeDevice();
    const Result<Problems> problems = MendDevice(device);
    if (!problems.ok()) return RequireWords(Describe(problems.error()));
    verdict.mended = !problems->empty();
  }
  RequireClean(image, "a second check found a problem");
  const Result<ulibfs_volume*> mounted = Mounted::Try(image.MakeDevice());
  Require(mounted.ok(), "a checked volume does not mount", Describe(mounted.error()));
  for (const std::string& complaint : Exercise(Mounted(*mounted))) {
    Require(false, "a checked volume is damaged", complaint);
  }
  RequireClean(image, "using a checked volume damaged it");
}

}  // namespace

Verdict RunTrial(std::span<const uint8_t> input) {
  Verdict verdict;
  if (input.size() < 2) return verdict;
  try {
    UseAsItIs(Damage(input), verdict);
    MendAndUse(Damage(input), verdict);
  } catch (const std::runtime_error& error) {
    verdict.violation = error.what();
  }
  return verdict;
}

size_t CountSamples() { return TheSamples().images.size(); }

}  // namespace mssdfs
