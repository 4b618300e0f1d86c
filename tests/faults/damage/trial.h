#ifndef TESTS_FAULTS_DAMAGE_TRIAL_H_
#define TESTS_FAULTS_DAMAGE_TRIAL_H_

#include <cstdint>
#include <span>
#include <string>

namespace mssdfs {

struct Verdict {
  std::string violation;       // empty if every promise was kept
  bool mount_refused = false;  // the rest is what became of the damage
  bool call_refused = false;
  bool checked = false;  // fsck took it for a volume
  bool mended = false;
};

// Damages a sample as the input says: a byte that chooses the sample, a byte that is odd if the
// checksums are to be made right again, and then Corruptions. One copy is mounted and exercised,
// where every EUCLEAN must name a structure. Another is mended, and must then be sound, with each
// file whole that was neither hit nor listed as a loss.
Verdict RunTrial(std::span<const uint8_t> input);

size_t CountSamples();

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_TRIAL_H_
