#ifndef MSSDFS_TOOLS_CRASHTEST_OUTCOMES_H_
#define MSSDFS_TOOLS_CRASHTEST_OUTCOMES_H_

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "tools/crashtest/media/write_cache.h"

namespace mssdfs::crashtest {

// The numbered ways in which one power cut is tried. A "line" here is a line or a sector.
class Outcomes {
 public:
  Outcomes(std::span<const WriteCache::Store> at_risk, uint64_t seed);

  uint64_t size() const;
  PersistedWords operator[](uint64_t number) const;

  // What is lost, in words.
  std::string Describe(const PersistedWords& persisted) const;

 private:
  uint64_t WholeLineOutcomes() const;
  PersistedWords OfWords(uint64_t subset) const;
  std::vector<bool> KeptLines(uint64_t number, Prng& prng) const;

  std::span<const WriteCache::Store> at_risk_;
  uint64_t seed_;
  std::vector<uint32_t> line_of_;  // for each store; lines are numbered in the order of addresses
  uint64_t lines_ = 0;
  uint64_t words_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_OUTCOMES_H_
