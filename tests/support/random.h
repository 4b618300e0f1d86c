// Seeded randomness, and how much work a test does.
#ifndef TESTS_SUPPORT_RANDOM_H_
#define TESTS_SUPPORT_RANDOM_H_

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <iterator>
#include <string>

namespace mssdfs {

// MSSDFS_SEED, or a fixed number so that a run can be repeated. A failed test prints it.
uint64_t TestSeed();

// `count` times MSSDFS_TEST_SCALE, and at least 1. By default the scale is 1, but 0.25 under a
// sanitizer and 0.05 on a test device.
int Scaled(int count);

// SplitMix64, which gives the same numbers with every compiler and library.
class Random {
 public:
  // Streams of one seed are unrelated.
  explicit Random(uint64_t stream = 0, uint64_t seed = TestSeed());

  uint64_t Next();
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  uint64_t Between(uint64_t low, uint64_t high) { return low + Below(high - low + 1); }
  bool OneIn(uint64_t chances) { return Below(chances) == 0; }
  // In [1, most], each power of two being as likely as another.
  uint64_t Skewed(uint64_t most);
  std::string Bytes(size_t count);

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }

  template <typename Container>
  const auto& PickFrom(const Container& choices) {
    return *std::next(std::begin(choices), Below(std::size(choices)));
  }

 private:
  uint64_t state_;
};

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_RANDOM_H_
