#ifndef ULIBFS_SPACE_SLOT_TABLE_H_
#define ULIBFS_SPACE_SLOT_TABLE_H_

#include <cstdint>
#include <optional>

#include "ulibfs/format/layout.h"
#include "ulibfs/journal/transaction.h"
#include "ulibfs/space/bitmap.h"

namespace mssdfs {

// Hands out the 128-byte slots of the inode table or of the record table. Each slab belongs to one
// allocation group, whose lock these calls take. Only the inode store and fsck use its addresses.
class SlotTable {
 public:
  enum class Kind { kInodes, kRecords };

  SlotTable(const Layout& layout, Kind kind)
      : layout_(layout),
        kind_(kind),
        bitmap_(kind == Kind::kInodes ? layout.InodeBits() : layout.RecordBits()) {}

  // For a volume without groups.
  Status Format(Transaction& transaction) const;
  // The slot is of the thread's group if that has room, and holds whatever it last held.
  Result<uint32_t> Allocate(Transaction& transaction) const;
  // Never needs space.
  Status Free(Transaction& transaction, uint32_t slot) const;
  // Frees the memory of a group's current slab, if nothing is in it. Group 0 keeps its own.
  Status ReleaseIdleSlab(Transaction& transaction, uint32_t group) const;
  // Stages the headers that `divided` has of this table, which has no groups yet.
  Status Divide(Transaction& transaction, const SlotTable& divided) const;

  // The headers' sum, with the highest slab_limit. It needs no lock.
  Result<SlotTableHeader> Totals(const MemoryZone& memory) const;

  bool InRange(uint32_t slot) const { return slot != 0 && slot < slots(); }
  uint64_t slots() const { return layout_.slots; }
  uint32_t slabs() const { return slots() / kSlotsPerSlab; }
  uint32_t groups() const { return layout_.groups; }
  uint32_t GroupOf(uint32_t slot) const { return GroupOfSlot(slot, groups()); }
  uint32_t GroupOfSlab(uint32_t slab) const { return GroupOf(slab * kSlotsPerSlab); }
  // The group's first slab from this one on. It may lie beyond the table.
  uint32_t NextSlabOf(uint32_t group, uint32_t slab) const;
  VirtualAddress header(uint32_t group) const {
    return kind_ == Kind::kInodes ? layout_.InodeHeader(group) : layout_.RecordHeader(group);
  }
  const Bitmap& bitmap() const { return bitmap_; }
  VirtualRange SlabRange(uint64_t slab) const { return {table() + slab * kSlabBytes, kSlabBytes}; }
  VirtualRange PageOf(uint64_t slot) const {
    return {table() + AlignDown(slot * kSlotBytes, kPageBytes), kPageBytes};
  }
  // Whether a slab that is in use may lack the pages that are not.
  bool frees_pages() const { return layout_.has_groups; }
  // `line` is its slab's.
  static bool PageInUse(const BitmapLine& line, uint64_t slot) {
    static_assert(kSlotsPerPage == 32);
    return static_cast<uint32_t>(line.words[slot % kSlotsPerSlab / 64] >> (slot & 32)) != 0;
  }

 private:
  enum class NewSlab { kNo, kIfNeeded };

  VirtualAddress table() const {
    return kind_ == Kind::kInodes ? kInodeTableAddress : kRecordTableAddress;
  }
  Status ClaimPage(Transaction& transaction, uint32_t slot) const;
  Result<BitmapLine> LoadSlab(const Transaction& transaction, uint32_t slab) const;
  // These two need the group's lock. They return 0, or false, if the group has no room.
  Result<uint32_t> TakeFrom(Transaction& transaction, uint32_t group, NewSlab new_slab) const;
  Result<bool> MoveToOpenSlab(Transaction& transaction, uint32_t group, NewSlab new_slab) const;
  Result<uint32_t> AllocateAnywhere(Transaction& transaction, NewSlab at_first) const;

  Layout layout_;
  Kind kind_;
  Bitmap bitmap_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SLOT_TABLE_H_
