#ifndef ULIBFS_BASE_NUMBER_SET_H_
#define ULIBFS_BASE_NUMBER_SET_H_

#include <array>
#include <bit>
#include <cstdint>
#include <span>

namespace mssdfs {

// Holds some of the numbers below kLimit. A second bitmap marks the full words of the first, so a
// search passes 4,096 numbers in a step. It has no lock: the caller serialises all calls.
template <int kLimit>
class NumberSet {
 public:
  void Assign(int number, bool present) {
    AssignBit(numbers_, number, present);
    AssignBit(full_words_, number / kBits, numbers_[number / kBits] == UINT64_MAX);
  }

  // Searches from `from`, which must be below kLimit. It returns kLimit if there is none.
  int LowestAbsent(int from) const {
    int word = from / kBits;
    if (const int found = LowestZero(std::span(numbers_).first(word + 1), from);
        found / kBits == word) {
      return found;
    }
    word = LowestZero(full_words_, word + 1);
    return LowestZero(numbers_, word * kBits);
  }

 private:
  static constexpr int kBits = 64;
  static_assert(kLimit % (kBits * kBits) == 0);

  static void AssignBit(std::span<uint64_t> words, unsigned bit, bool set) {
    const uint64_t mask = uint64_t{1} << bit % kBits;
    words[bit / kBits] = set ? words[bit / kBits] | mask : words[bit / kBits] & ~mask;
  }
  // Returns the number of bits if there is none.
  static int LowestZero(std::span<const uint64_t> words, unsigned from) {
    uint64_t passed = (uint64_t{1} << from % kBits) - 1;
    for (size_t at = from / kBits; at < words.size(); at++, passed = 0) {
      const int ones = std::countr_one(words[at] | passed);
      if (ones != kBits) return static_cast<int>(at) * kBits + ones;
    }
    return static_cast<int>(words.size()) * kBits;
  }

  std::array<uint64_t, kLimit / kBits> numbers_{};
  std::array<uint64_t, kLimit / kBits / kBits> full_words_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_NUMBER_SET_H_
