#ifndef TESTS_FAULTS_DAMAGE_CORRUPTION_H_
#define TESTS_FAULTS_DAMAGE_CORRUPTION_H_

#include <cstdint>

#include "tests/faults/damage/targets.h"

namespace mssdfs {

// One piece of damage. Any bytes are a corruption: each field is taken modulo what it chooses from.
struct Corruption {
  // The ways below this one change no other line.
  static constexpr int kWaysWithinALine = 11;

  uint8_t kind;  // of structure
  uint8_t line;
  uint8_t byte;  // within the line
  uint8_t way;
  uint32_t value;
};

void Inject(Corruption corruption, const Targets& targets, const Image& image);

// Makes every checksum right again. That also revives the logs' retired records.
void Reseal(const Targets& targets, const Image& image);

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_CORRUPTION_H_
