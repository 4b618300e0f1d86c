#ifndef ULIBFS_JOURNAL_RECORD_H_
#define ULIBFS_JOURNAL_RECORD_H_

#include <cstdint>
#include <span>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/small_vector.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/journal/staged_lines.h"

namespace mssdfs {

// A journal's record in private memory: a JournalHeader, and then its entries.
class Record {
 public:
  // One word that the record stores. `value` points into the record.
  using VisitWord = FunctionRef<Status(VirtualAddress address, const uint64_t* value)>;
  using VisitRelease = FunctionRef<void(VirtualRange range)>;
  enum class Condition { kNone, kSwapped };

  void Build(const StagedLines& lines, std::span<const VirtualRange> releases, Condition condition);
  // Returns whether the journal holds a committed record. It may be changing meanwhile.
  Result<bool> Load(const MemoryZone& memory, const JournalPlace& place);
  // Checks each entry before it is visited.
  Status ForEachEntry(VisitWord word, VisitRelease release) const;

  bool empty() const { return words_.size() <= kHeaderWords; }
  // Whole lines, which go round the cache and so need not be read first.
  std::span<const std::byte> lines() const {
    return {reinterpret_cast<const std::byte*>(words_.begin()), bytes()};
  }
  uint64_t bytes() const { return AlignUp(words_.size() * sizeof(uint64_t), kLineBytes); }

 private:
  static constexpr size_t kHeaderWords = sizeof(JournalHeader) / sizeof(uint64_t);
  static constexpr size_t kLineWords = kLineBytes / sizeof(uint64_t);

  void SetSize(size_t words);
  uint64_t ComputeSeal() const;

  SmallVector<uint64_t, (StagedLines::kChunkLines + 2) * (kLineWords + 1)> words_;
};

// Whether a record or a claim may free this range. Fixed metadata never loses memory.
bool MayRelease(VirtualRange range);

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_RECORD_H_
