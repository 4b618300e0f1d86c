#ifndef ULIBFS_SPACE_BITMAP_H_
#define ULIBFS_SPACE_BITMAP_H_

#include <algorithm>
#include <array>
#include <cstdint>

#include "ulibfs/format/allocators.h"
#include "ulibfs/format/paging.h"
#include "ulibfs/journal/transaction.h"

namespace mssdfs {

enum class Bit { kClear, kSet };

// A journalled bitmap in the virtual space. Reading what is committed needs no lock.
class Bitmap {
 public:
  explicit Bitmap(const BitmapPlace& place) : place_(place) {}

  const BitmapPlace& place() const { return place_; }
  VirtualAddress WordAddress(uint64_t bit) const {
    return (bit < place_.packed_bits ? place_.start : place_.extension) +
           bit / 64 * sizeof(uint64_t);
  }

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
    for (uint64_t bit = bits.begin; bit < bits.end;) {
      if (bit >= place_.packed_bits) return FindInExtension(memory, {bit, bits.end}, value);
      const uint64_t* word = TRY(memory.Locate<uint64_t>(WordAddress(bit)));
      const uint64_t page_end = std::min(bits.end, AlignDown(bit, kBitsPerPage) + kBitsPerPage);
      bit = FindInWords(word, {bit, page_end}, value);
      if (bit < page_end) return bit;
    }
    return bits.end;
  }

 private:
  static constexpr uint64_t kBitsPerPage = kPageBytes * 8;

  // `word` is the one that has the first of the bits.
  static uint64_t FindInWords(const uint64_t* word, Interval bits, Bit value) {
    for (uint64_t bit = bits.begin; bit < bits.end; bit = (bit | 63) + 1, word++) {
      const uint64_t found =
          (value == Bit::kSet ? Snapshot(*word) : ~Snapshot(*word)) >> (bit % 64);
      if (found != 0) return std::min(bits.end, bit + std::countr_zero(found));
    }
    return bits.end;
  }

  [[gnu::noinline]] Result<uint64_t> FindInExtension(const MemoryZone& memory, Interval bits,
                                                     Bit value) const {
    using Chunk = std::array<uint64_t, 32>;
    constexpr uint64_t kChunkBits = sizeof(Chunk) * 8;
    while (!bits.empty()) {
      if (value == Bit::kSet && bits.begin % kBitsPerPage == 0) {
        const VirtualRange rest{WordAddress(bits.begin), Layout::BitmapBytes(bits.size())};
        bits.begin += (Raw(TRY(memory.NextStored(rest)).start) - Raw(rest.start)) * 8;
        if (bits.empty()) break;
      }
      const uint64_t first = AlignDown(bits.begin, kChunkBits);
      const Interval part = bits.Within({first, first + kChunkBits});
      const Chunk words = TRY(memory.LoadOrZero<Chunk>(WordAddress(first)));
      bits.begin = FindInWords(&words[(part.begin - first) / 64], part, value);
      if (bits.begin < part.end) return bits.begin;
    }
    return bits.end;
  }

  BitmapPlace place_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_BITMAP_H_
