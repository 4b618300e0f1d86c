#ifndef ULIBFS_BASE_NUMBERS_H_
#define ULIBFS_BASE_NUMBERS_H_

#include <cstdint>

namespace mssdfs {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;

constexpr uint64_t AlignDown(uint64_t value, uint64_t unit) { return value - value % unit; }
constexpr uint64_t AlignUp(uint64_t value, uint64_t unit) {
  return AlignDown(value + unit - 1, unit);
}
constexpr uint64_t DivideUp(uint64_t value, uint64_t unit) { return (value + unit - 1) / unit; }
constexpr uint64_t SubtractOrZero(uint64_t value, uint64_t amount) {
  return value > amount ? value - amount : 0;
}

// The half-open interval [begin, end).
struct Interval {
  uint64_t begin = 0;
  uint64_t end = 0;

  constexpr bool empty() const { return begin >= end; }
  constexpr uint64_t size() const { return SubtractOrZero(end, begin); }
  static constexpr Interval Of(uint64_t begin, uint64_t size) { return {begin, begin + size}; }
  constexpr Interval Within(Interval other) const {
    return {begin > other.begin ? begin : other.begin, end < other.end ? end : other.end};
  }
  // These return the whole units that it touches, and those that it covers. `unit` is not zero.
  constexpr Interval Outer(uint64_t unit) const {
    return empty() ? Interval{} : Interval{AlignDown(begin, unit), AlignUp(end, unit)};
  }
  constexpr Interval Inner(uint64_t unit) const {
    return {AlignUp(begin, unit), AlignDown(end, unit)};
  }
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_NUMBERS_H_
