#ifndef ULIBFS_SPACE_BITMAP_H_
#define ULIBFS_SPACE_BITMAP_H_

#include <algorithm>
#include <cstdint>

#include "ulibfs/format/allocators.h"
#include "ulibfs/journal/transaction.h"

namespace mssdfs {

enum class Bit { kClear, kSet };

// A journalled bitmap in the virtual space. Reading what is committed needs no lock.
class Bitmap {
 public:
  explicit Bitmap(VirtualAddress start) : start_(start) {}

  VirtualAddress WordAddress(uint64_t bit) const { return start_ + bit / 64 * sizeof(uint64_t); }

  // `source` is a Transaction, or the MemoryZone for what has been committed.
  template <typename Source>
  Result<bool> Test(const Source& source, uint64_t bit) const {
    return (TRY(source.template Load<uint64_t>(WordAddress(bit))) >> (bit % 64) & 1) != 0;
  }

  // Returns how many of the bits changed.
  Result<uint64_t> Assign(Transaction& transaction, Interval bits, Bit value) const {
    uint64_t changed = 0;
    for (uint64_t bit = bits.begin; bit < bits.end; bit = (bit | 63) + 1) {
      const uint64_t count = std::min(bits.end - bit, 64 - bit % 64);
      const uint64_t mask = UINT64_MAX >> (64 - count) << (bit % 64);
      uint64_t* word = TRY(transaction.Edit<uint64_t>(WordAddress(bit)));
      const uint64_t wanted = value == Bit::kSet ? *word | mask : *word & ~mask;
      changed += std::popcount(wanted ^ *word);
      *word = wanted;
    }
    return changed;
  }
  Status Assign(Transaction& transaction, uint64_t bit, Bit value) const {
    TRY(Assign(transaction, {bit, bit + 1}, value));
    return {};
  }

  // The first committed bit of this value in `bits`, or bits.end.
  Result<uint64_t> Find(const MemoryZone& memory, Interval bits, Bit value) const {
    constexpr uint64_t kBitsPerPage = kPageBytes * 8;
    for (uint64_t bit = bits.begin; bit < bits.end;) {
      const uint64_t* word = TRY(memory.Locate<uint64_t>(WordAddress(bit)));
      const uint64_t page_end = std::min(bits.end, AlignDown(bit, kBitsPerPage) + kBitsPerPage);
      for (; bit < page_end; bit = (bit | 63) + 1, word++) {
        const uint64_t found =
            (value == Bit::kSet ? Snapshot(*word) : ~Snapshot(*word)) >> (bit % 64);
        if (found != 0) return std::min(bits.end, bit + std::countr_zero(found));
      }
    }
    return bits.end;
  }

 private:
  VirtualAddress start_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_BITMAP_H_
