#ifndef ULIBFS_CHECK_REPAIR_UNDO_H_
#define ULIBFS_CHECK_REPAIR_UNDO_H_

#include <string>
#include <vector>

#include "ulibfs/device/device.h"
#include "ulibfs/format/undo_file.h"

namespace mssdfs {

// What takes a volume back to where it was before a repair.
struct UndoRecord {
  UndoHeader header{};
  std::vector<std::byte> label;  // the block zone's first page
  std::vector<UndoPage> pages;   // in the order of their numbers
};

// `repaired` is a copy of `original` on which the repair has been rehearsed. `hash_before` is that
// of its contents once only the groundwork had been done.
Result<UndoRecord> RecordUndo(Device& original, const MemoryZone& repaired,
                              const Superblock& superblock, uint64_t hash_before);

// Refuses another volume, and one whose contents have changed since the repair. After a power cut
// it is run again.
Status Undo(Device& device, const UndoRecord& record);

// Writes the record to a new file, durably, and returns its path. That is `path`, with a number
// after it if a file of that name exists: an earlier repair's undo file is never overwritten.
Result<std::string> SaveUndoFile(const UndoRecord& record, const std::string& path);

// The same in the volume's directory, or in /var/tmp if that cannot keep it through a power cut.
Result<std::string> SaveUndoFileBeside(const UndoRecord& record, const std::string& volume,
                                       Durability durability);

Result<UndoRecord> LoadUndoFile(const std::string& path);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_REPAIR_UNDO_H_
