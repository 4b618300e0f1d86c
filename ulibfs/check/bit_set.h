#ifndef ULIBFS_CHECK_BIT_SET_H_
#define ULIBFS_CHECK_BIT_SET_H_

#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A volatile bitmap, laid out as those on the media are. It grows as bits are set.
class BitSet {
 public:
  BitSet() = default;
  explicit BitSet(std::span<const uint64_t> words) : words_(words.begin(), words.end()) {
    for (const uint64_t word : words_) count_ += std::popcount(word);
  }

  bool Test(uint64_t bit) const { return (Word(bit / 64) >> bit % 64 & 1) != 0; }
  void Set(uint64_t bit) {
    if (bit / 64 >= words_.size()) words_.resize(bit / 64 + 1);
    count_ += Test(bit) ? 0 : 1;
    words_[bit / 64] |= uint64_t{1} << bit % 64;
  }
  void Clear(uint64_t bit) {
    if (!Test(bit)) return;
    words_[bit / 64] &= ~(uint64_t{1} << bit % 64);
    count_--;
  }
  // Sets them all, or none and returns false if one is set already or is there twice.
  template <typename Numbers>
  bool SetAll(const Numbers& bits) {
    for (size_t done = 0; done < bits.size(); Set(Raw(bits[done++]))) {
      if (!Test(Raw(bits[done]))) continue;
      while (done-- > 0) Clear(Raw(bits[done]));
      return false;
    }
    return true;
  }

  uint64_t Word(uint64_t index) const { return index < words_.size() ? words_[index] : 0; }
  uint64_t count() const { return count_; }
  // No bit from here on is set.
  uint64_t limit() const { return words_.size() * 64; }

  // The first bit from `from` on that is set, or limit().
  uint64_t Next(uint64_t from) const {
    for (; from < limit(); from = (from | 63) + 1) {
      if (const uint64_t rest = words_[from / 64] >> from % 64)
        return from + std::countr_zero(rest);
    }
    return limit();
  }
  // Calls visit(bit) for each bit that is set, in order.
  template <typename Visit>
  void ForEach(const Visit& visit) const {
    for (uint64_t index = 0; index < words_.size(); index++) {
      for (uint64_t rest = words_[index]; rest != 0; rest &= rest - 1) {
        visit(index * 64 + std::countr_zero(rest));
      }
    }
  }

 private:
  std::vector<uint64_t> words_;
  uint64_t count_ = 0;
};

// An allocator's bitmap, as fsck found it on the media.
struct Marks {
  // Whether the bitmap is good evidence that nothing should use this.
  bool Refutes(uint64_t bit) const { return trusted && !bits.Test(bit); }

  BitSet bits;
  bool trusted = false;  // it agrees with the allocator's own count
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_BIT_SET_H_
