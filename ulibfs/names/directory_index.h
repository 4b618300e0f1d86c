#ifndef ULIBFS_NAMES_DIRECTORY_INDEX_H_
#define ULIBFS_NAMES_DIRECTORY_INDEX_H_

#include <bit>
#include <cstdint>

#include "ulibfs/format/directory.h"
#include "ulibfs/space/storage.h"

// A directory's index: where a hash belongs in it, and how it changes.
namespace mssdfs {

inline VirtualAddress IndexSlotAddress(const InodeHot& hot, uint64_t slot) {
  return hot.map.start() + slot * sizeof(IndexSlot);
}

// Goes round the slots of one part.
struct IndexProbe {
  void Advance() { slot = slot + 1 == part.end ? part.begin : slot + 1; }
  uint64_t StepsFrom(uint64_t other) const {
    return slot >= other ? slot - other : slot + part.size() - other;
  }

  Interval part;
  uint64_t slot;
};

class IndexShape {
 public:
  explicit IndexShape(const DirectoryHeader& header)
      : first_part_(header.index_slots),
        pages_(first_part_ / kIndexPageSlots + header.index_parts) {}

  // Whether an index of this shape, or the lack of one, suits the volume and the directory.
  bool Suits(const Layout& layout, const InodeHot& hot) const {
    if (first_part_ == 0) return pages_ == 0;
    return first_part_ % kIndexPageSlots == 0 && pages_ * kPageBytes <= hot.map.bytes() &&
           (layout.has_groups ||
            (std::has_single_bit(first_part_) && first_part_ == pages_ * kIndexPageSlots));
  }
  uint64_t pages() const { return pages_; }

  // The rest require an index.
  // Linear hashing: a page that is not there yet is still one with the page it will split from.
  uint64_t Home(uint32_t hash) const {
    const uint64_t half = std::bit_floor(pages_) * kIndexPageSlots;
    const uint64_t slot = hash & (2 * half - 1);
    return slot < pages_ * kIndexPageSlots ? slot : slot - half;
  }
  IndexProbe ProbeAt(uint64_t slot) const {
    if (slot < first_part_) return {{0, first_part_}, slot};
    return {Interval::Of(AlignDown(slot, kIndexPageSlots), kIndexPageSlots), slot};
  }
  IndexProbe ProbeFor(uint32_t hash) const { return ProbeAt(Home(hash)); }

 private:
  uint64_t first_part_;  // in slots
  uint64_t pages_;
};

// The transaction has the directory's lock. `hot` and `header` are as it sees them.
class IndexEditor {
 public:
  IndexEditor(Storage& storage, Transaction& transaction, InodeNumber directory)
      : storage_(storage), transaction_(transaction), directory_(directory) {}

  // Chooses a slot for a hash, if there is an index. If it returns false, it has staged a step of
  // growth instead.
  Result<bool> Choose(const InodeHot& hot, const DirectoryHeader& header, uint32_t hash);
  // Fills the chosen slot.
  Status Add(const InodeHot& hot, IndexSlot entry);
  Status Remove(const InodeHot& hot, const DirectoryHeader& header, IndexSlot entry);

  // These two require a transaction that has staged nothing.
  // Stages a step towards a smaller index, or returns false if none is due.
  Result<bool> StageShrinking(const InodeHot& hot, const DirectoryHeader& header);
  // Stages a whole new index, of one part.
  Status Build(const InodeHot& hot, const DirectoryHeader& header);

 private:
  Result<bool> FindEmptySlot(const InodeHot& hot, IndexShape shape, uint32_t hash);
  Status Grow(const InodeHot& hot, const DirectoryHeader& header);
  Status DetachPage(const InodeHot& hot, const DirectoryHeader& header);
  Status Split(const InodeHot& hot, const DirectoryHeader& header);
  Result<bool> Merge(const InodeHot& hot, const DirectoryHeader& header);

  Storage& storage_;
  Transaction& transaction_;
  const InodeNumber directory_;
  uint64_t slot_ = 0;  // the chosen one
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_DIRECTORY_INDEX_H_
