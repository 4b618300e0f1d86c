#ifndef ULIBFS_CHECK_REPAIR_UNDO_FILE_H_
#define ULIBFS_CHECK_REPAIR_UNDO_FILE_H_

#include <string>

#include "ulibfs/check/repair/undo.h"

namespace mssdfs {

// Writes the record to a new file, durably, and returns its path. That is `path`, with a number
// after it if a file of that name exists: an earlier repair's undo file is never overwritten.
Result<std::string> SaveUndoFile(const UndoRecord& record, const std::string& path);

// The same in the volume's directory, or in /var/tmp if that cannot keep it through a power cut.
Result<std::string> SaveUndoFileBeside(const UndoRecord& record, const std::string& volume,
                                       Durability durability);

Result<UndoRecord> LoadUndoFile(const std::string& path);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_REPAIR_UNDO_FILE_H_
