#ifndef ULIBFS_SPACE_SLOT_TABLE_H_
#define ULIBFS_SPACE_SLOT_TABLE_H_

#include <cstdint>

#include "ulibfs/space/bitmap.h"

namespace mssdfs {

// Hands out the 128-byte slots of the inode table or of the record table. Only the inode store and
// fsck use its addresses.
class SlotTable {
 public:
  SlotTable(VirtualAddress header, VirtualAddress bitmap, VirtualAddress table, uint64_t slots)
      : header_(header), bitmap_(bitmap), table_(table), slots_(slots) {}

  Status Format(Transaction& transaction) const;
  // The slot holds whatever it last held.
  Result<uint32_t> Allocate(Transaction& transaction) const;
  // Never needs space.
  Status Free(Transaction& transaction, uint32_t slot) const;

  bool InRange(uint32_t slot) const { return slot != 0 && slot < slots_; }
  uint64_t slots() const { return slots_; }
  VirtualAddress header() const { return header_; }
  const Bitmap& bitmap() const { return bitmap_; }
  VirtualRange SlabRange(uint64_t group) const { return {table_ + group * kSlabBytes, kSlabBytes}; }

 private:
  Result<BitmapLine> LoadGroup(const Transaction& transaction, uint64_t group) const;
  Status MoveToOpenGroup(Transaction& transaction, SlotTableHeader& header) const;

  VirtualAddress header_;
  Bitmap bitmap_;
  VirtualAddress table_;
  uint64_t slots_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SLOT_TABLE_H_
