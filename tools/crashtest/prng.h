#ifndef MSSDFS_TOOLS_CRASHTEST_PRNG_H_
#define MSSDFS_TOOLS_CRASHTEST_PRNG_H_

#include <cstdint>
#include <initializer_list>

namespace mssdfs::crashtest {

// Every bit of the result depends on every bit of both numbers.
constexpr uint64_t Mix(uint64_t a, uint64_t b) {
  uint64_t x = (a + 1) * 0x9e3779b97f4a7c15 ^ b;
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
  x = (x ^ x >> 27) * 0x94d049bb133111eb;
  return x ^ x >> 31;
}

// Random numbers that are the same with every compiler and library, as replay needs.
class Prng {
 public:
  explicit Prng(uint64_t seed) : seed_(seed) {}

  uint64_t Next() { return Mix(count_++, seed_); }
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  bool OneIn(uint64_t chances) { return Below(chances) == 0; }

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }

 private:
  uint64_t seed_;
  uint64_t count_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_PRNG_H_
